package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const singleton = "bot: {singleton: true}"

// awaitActive waits until one node runs the bot and the others stand by, as the clerk knows.
func (w *network) awaitActive(listed int) (active *node) {
	w.t.Helper()
	w.awaitSelf(w.clerk(), "have one active host", func(page api.Netinit) bool {
		bots := slices.DeleteFunc(slices.Clone(page.Snapshot.Bots), func(b api.Bot) bool {
			return b.Healthy && b.Singleton == api.Standby
		})
		if len(page.Snapshot.Bots) != listed || len(bots) != 1 || !bots[0].Healthy || bots[0].Singleton != api.Active {
			return false
		}
		active = w.node(bots[0].Addr)
		return listed == 1 || active != w.clerk()
	})
	return active
}

func TestAnUnmodifiedIRCBotAnswersOnceOnThreeHosts(t *testing.T) {
	t.Parallel()
	server := ngircd(t, realserver.IRCLimits{Unpaced: true})
	example := string(testenv.Must(os.ReadFile(filepath.Join(testenv.Root(t), "examples/irc/bot.conf"))))
	conf := strings.NewReplacer("irc.example.net:6697", server.Addr, "ssl: True", "ssl: False").Replace(example) +
		"supybot.protocols.irc.throttleTime: 0\nsupybot.abuse.flood.command: False\n"
	w := newWorld(t, files{"bot.conf": conf})
	room := w.enter(server.Addr)
	spec := w.spec()
	spec.Layers = []string{fmt.Sprintf(`github: {poll: 500ms}
bot:
  run: exec %s --allow-root bot.conf
  singleton: true
  services: {irc: {core: {log: "Join to #bots on home synced"}}}
`, testenv.Program(t, "supybot"))}
	for range 3 {
		w.up(w.add(spec))
	}
	var commands []string
	ask := func() {
		for range 5 {
			commands = append(commands, fmt.Sprintf("<%d>", len(commands)))
			room.ask("!echo "+commands[len(commands)-1], commands[len(commands)-1])
		}
	}
	first := w.awaitActive(3)
	ask()
	contains(t, w.run(w.clerk(), 0, "status"), "active", "standby")

	first.Kill()
	second := w.awaitActive(2)
	ask()
	w.up(first) // it remembers that it was active, but the clerk knows better
	if now := w.awaitActive(3); now != second {
		t.Errorf("the bot has moved from node %d to node %d", second.Index, now.Index)
	}
	ask()
	contains(t, w.run(w.clerk(), 0, "activate", string(first.Addr)), "now runs on")
	ask()
	for _, command := range commands {
		if replies := room.said(0, command); len(replies) != 1 {
			t.Errorf("%s has the replies %q", command, replies)
		}
	}
	if starts := strings.Count(first.Log(), "starting the bot"); starts != 2 {
		t.Errorf("the first active host has started the bot %d times, want 2", starts)
	}
}

// onlyOnce makes a second live copy of the bot leave a mark.
var onlyOnce = files{"run.sh": `#!/bin/sh
[ ! -f on-start ] || . ./on-start
[ -n "$BWAA_SHADOW" ] || { exec 9>"$MARKS/lock"; flock -n 9 || touch "$MARKS/twice"; }
exec "$TESTBOT"
`}

func TestASingletonsReleaseIsJudgedWhereItRuns(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "flock")
	w := newWorld(t, onlyOnce)
	for range 3 {
		w.join(singleton)
	}
	active := w.awaitActive(3)
	ref := w.open(good("first"))
	built := w.awaitTrial(w.clerk(), ref, "built", func(t netcache.Trial) bool { return t.Unrun })
	if built.Tester == active.Addr {
		t.Error("the active host has tried the pull request, though one stands by")
	}
	merged := w.merge(ref)
	w.awaitBot(active, merged)
	for _, n := range w.Nodes() {
		w.awaitSelf(n, "follow", func(page api.Netinit) bool { return page.Head == merged })
	}

	// No trial has run it, so it is compared with the release before.
	w.push(files{"on-start": "echo 'TypeError: the plugin is not a function'\n"})
	w.awaitWarning(w.clerk(), "TypeError: the plugin")
	w.awaitBot(active, merged)
	if now := w.awaitActive(3); now != active || w.marked("twice") {
		t.Errorf("node %d is active, after node %d; two copies ran: %t", now.Index, active.Index, w.marked("twice"))
	}
	for _, n := range w.Nodes() {
		if head := w.self(n).Head; head != merged {
			t.Errorf("node %d is on %s", n.Index, head.Short())
		}
	}
}

func TestAStandbyTriesPullRequestsWithTheStagingSettings(t *testing.T) {
	t.Parallel()
	w := newWorld(t, onlyOnce)
	for range 3 {
		w.join(singleton, "trial: {env: {TOKEN: staging}}")
	}
	active := w.awaitActive(3)
	w.verdict(w.open(files{"on-start": "[ \"$TOKEN\" = staging ] || exit 4\n"}), netcache.Passed, "")
	w.verdict(w.open(crash), netcache.Failed, "status 3")
	w.awaitBot(active, w.base)
	if w.awaitActive(3) != active || w.marked("twice") {
		t.Error("a trial has disturbed the bot")
	}
}

func TestWithoutAClerkEachHostDoesAsBefore(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for range 3 {
		w.join(singleton)
	}
	active := w.awaitActive(3)
	w.clerk().Kill()
	for _, n := range w.Nodes()[1:] {
		n.Stop()
		testenv.OK(t, n.Start())
	}
	w.await(func() error {
		_, err := askBot(active, "/")
		return err
	})
	w.start(w.clerk())
	if now := w.awaitActive(3); now != active {
		t.Errorf("the bot has moved from node %d to node %d", active.Index, now.Index)
	}
	for _, n := range w.Nodes()[1:] {
		if n != active && strings.Contains(n.Log(), "starting the bot") {
			t.Errorf("node %d, a standby, has started the bot", n.Index)
		}
	}
}

func TestAStandbysDoorRefusesAtOnceUnlessTheBotIsComing(t *testing.T) {
	t.Parallel()
	// The bot is slow to stop, which keeps the next one from starting.
	w := newWorld(t, files{"run.sh": "#!/bin/sh\nstop() { " + hold("stopping") + "exit; }\n" +
		"trap stop TERM\n\"$TESTBOT\" &\nwait\n"})
	const front = `bot: {serve: {listen: "127.0.0.1:{{port}}"}, stop_timeout: 90s}`
	w.mark("go")
	standby, active := w.join(singleton, front), w.join(singleton, front)
	w.awaitActive(2)
	refuses := func(n *node) {
		w.eventually("the door refuses sooner than the client gives up", func() bool {
			answer, _ := askBot(n, "/")
			return strings.Contains(answer, "not available")
		})
	}
	refuses(standby)

	testenv.OK(t, errors.Join(os.Remove(w.marks+"/go"), os.RemoveAll(w.marks+"/stopping")))
	move := w.clerk().Command(t.Context(), "activate", string(standby.Addr))
	testenv.OK(t, move.Start())
	w.awaitMark("stopping")
	refuses(active)
	statuses := make(chan int, 1)
	go func() {
		user, status := &http.Client{Timeout: patience, Transport: client.Transport}, http.StatusServiceUnavailable
		for status == http.StatusServiceUnavailable { // until that host has heard that it is next
			status = 0
			if answer, err := user.Get(fmt.Sprint("http://127.0.0.1:", standby.BotPort)); err == nil {
				status, _ = answer.StatusCode, answer.Body.Close()
			}
		}
		statuses <- status
	}()
	w.awaitSelf(standby, "hold a request", func(page api.Netinit) bool { return page.Door.Waiting > 0 })
	w.mark("go")
	if status := <-statuses; status != http.StatusOK {
		t.Errorf("the request that was held got the status %d", status)
	}
	testenv.OK(t, move.Wait())
}
