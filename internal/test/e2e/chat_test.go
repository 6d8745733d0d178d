package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld/mockirc"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const invisible = "\u200b\u200c\u200d"

func ngircd(t *testing.T, limits realserver.IRCLimits) *realserver.Server {
	server := testenv.Must(realserver.Ngircd(testenv.Program(t, "ngircd"), limits))
	t.Cleanup(func() { testenv.OK(t, server.Close()) })
	return server
}

// chatCommands ends a chat section. The command "slow" outlasts the turn of every bot but the last.
const chatCommands = `  name: bot{{bot}}
  commands:
    echo: {http: "%s/?bot={{bot}}"}
    only{{bot}}: {http: "%[1]s/?bot={{bot}}"}
    slow: {run: 'sleep 0.6; echo at last'}
    args: {run: 'printf "[%%s]" "$@"; printf "\r\nQUIT :bye from $BWAA_CHAT_USER"'}
    fail: {run: 'echo a stack trace; exit 3'}
    deploy: {run: 'echo ran >>"$MARKS/deploys"; sleep 1.2; echo deployed', exclusive: true}
`

// joinChatting adds nodes, whose command "echo" answers with its arguments and the node's number.
func (w *network) joinChatting(nodes int, layer string) {
	w.t.Helper()
	url := testenv.Must(w.Serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		_, _ = io.WriteString(w, r.FormValue("args")+" by "+r.FormValue("bot"))
	})))
	for range nodes {
		spec := w.spec()
		spec.Final = layer + fmt.Sprintf(chatCommands, url)
		w.up(w.add(spec))
	}
}

// A channel is #bots, as a person in it sees it.
type channel struct {
	*realserver.Person
	w     *network
	asked int
}

func (w *network) enter(addr string) *channel {
	return &channel{Person: testenv.Must(realserver.Connect(addr, "ann", "#bots")), w: w}
}

// said returns what the bots have said from that line on, without what is invisible.
func (c *channel) said(from int, having string) (texts []string) {
	for _, l := range c.Heard()[from:] {
		if l.Verb == "PRIVMSG" && strings.Contains(l.Text(), having) {
			texts = append(texts, strings.TrimLeft(l.Text(), invisible))
		}
	}
	return texts
}

// ask returns the first reply that has the given text.
func (c *channel) ask(command, having string) string {
	c.w.t.Helper()
	from := len(c.Heard())
	c.Send("PRIVMSG #bots :%s", command)
	c.w.eventually(command+" is answered with "+having, func() bool { return len(c.said(from, having)) > 0 })
	return c.said(from, having)[0]
}

// roundUp returns once each of the bots is in the channel and has dealt with all that came before.
func (c *channel) roundUp(bots ...int) {
	c.w.t.Helper()
	for _, bot := range bots {
		nick := fmt.Sprint("bot", bot)
		testenv.Must(c.Await(0, func(l realserver.Line) bool { return l.Verb == "JOIN" && l.Source.Nick() == nick }))
		c.ask(fmt.Sprintf(".only%d here", bot), fmt.Sprint("here by ", bot))
	}
}

// burst sends overlapping commands, of which every tenth repeats the one before, and
// waits for as many replies. Midway is called after half of them.
func (c *channel) burst(commands int, midway func()) {
	c.w.t.Helper()
	for i := range commands {
		if i == commands/2 {
			midway()
		}
		c.Send("PRIVMSG #bots :.echo #%d", c.number(c.asked))
		c.asked++
	}
	c.w.await(func() error {
		got := len(c.said(0, "#"))
		return unless(got >= c.asked, "%d commands have %d replies", c.asked, got)
	})
}

func (c *channel) number(i int) int { return i - i%10/9 }

// checkEachHasOneReply is for the end of a test, by when a second reply has had its time.
func (c *channel) checkEachHasOneReply() {
	c.w.t.Helper()
	owed, by := map[int]int{}, map[string]int{}
	for i := range c.asked {
		owed[c.number(i)]++
	}
	for _, text := range c.said(0, "#") {
		number, bot, _ := strings.Cut(text[1:], " by ")
		owed[testenv.Must(strconv.Atoi(number))]--
		by[bot]++
	}
	for number, left := range owed {
		if left != 0 {
			c.w.t.Errorf("command %d has %+d replies too many", number, -left)
		}
	}
	c.w.t.Logf("%d commands, answered by %v", c.asked, by)
}

// outlast returns once every live bot has had a turn for all that was said so far, by
// having the last of them step in for the others.
func (c *channel) outlast() { c.ask(".slow", "at last") }

const ircLayer = "chat:\n  irc: {server: %q, tls: false, nick: \"bot{{bot}}\", channels: [\"#bots\"]%s}\n"

func (w *network) awaitUnlisted(n *node) {
	w.t.Helper()
	w.awaitCache(w.clerk(), "that a bot is gone", func(page api.Netcache) bool {
		return !slices.ContainsFunc(page.Bots, func(b api.Bot) bool { return b.Addr == n.Addr })
	})
}

func TestChatGivesEachCommandOneReply(t *testing.T) {
	t.Parallel()
	server, w := ngircd(t, realserver.IRCLimits{Unpaced: true}), newWorld(t)
	c := w.enter(server.Addr)
	w.joinChatting(4, fmt.Sprintf(ircLayer, server.Addr, ", pace: {burst: 1000, every: 1ms}")+"  order: [bot1, bot2]\n")
	first := w.Nodes()[1]
	c.roundUp(0, 1, 2, 3)
	c.burst(200, func() {})

	first.Signal(syscall.SIGSTOP)
	c.burst(200, func() {})
	w.awaitUnlisted(first)
	first.Signal(syscall.SIGCONT) // with 200 commands in its socket
	c.roundUp(1)

	c.burst(200, first.Kill)
	c.burst(200, func() {})

	w.clerk().Kill()
	c.burst(20, func() {})
	c.outlast()
	c.checkEachHasOneReply()
}

func TestChatUnderOrdinaryPacing(t *testing.T) {
	t.Parallel()
	server, w := ngircd(t, realserver.IRCLimits{}), newWorld(t)
	c := w.enter(server.Addr)
	w.joinChatting(4, fmt.Sprintf(ircLayer, server.Addr, ""))
	c.roundUp(0, 1, 2, 3)
	c.burst(10, func() {})
	c.outlast()
	c.checkEachHasOneReply()
}

func TestChatCommands(t *testing.T) {
	t.Parallel()
	server, w := ngircd(t, realserver.IRCLimits{Unpaced: true}), newWorld(t)
	c := w.enter(server.Addr)
	w.joinChatting(2, fmt.Sprintf(ircLayer, server.Addr, ", pace: {every: 0s}"))
	c.roundUp(0, 1)
	contains(t, c.ask(".HELP", "Commands"), ".echo", ".only0 .only1", ".status .trials")
	c.ask(".status", "on "+w.base.Short())
	c.ask(".args $(touch $MARKS/injected); `id` 'x",
		"[$(touch][$MARKS/injected);][`id`]['x] | QUIT :bye from a\u200bnn")
	if got := c.ask(".fail", "failed"); got != "fail failed: it exited with status 3." || w.marked("injected") {
		t.Errorf("a failing command gives %q", got)
	}
	c.ask(".deploy", "deployed")

	// A stranger's mark settles nothing: the second bot still steps in for a slow first.
	from := len(c.Heard())
	c.ask(".slow", "at last")
	marked := testenv.Must(c.Await(from, func(l realserver.Line) bool {
		return strings.HasSuffix(l.Text(), "at last")
	})).Text()
	c.ask(".slow\r\nPRIVMSG #bots :"+marked, "at last")
	if got := c.said(from, "at last"); len(got) != 2 || w.readMark("deploys") != "ran\n" {
		t.Errorf("two slow commands got %q, and the exclusive one left %q", got, w.readMark("deploys"))
	}

	ref := w.open(crash)
	w.verdict(ref, netcache.Failed, "")
	w.eventually("the verdict is told", func() bool { return len(c.said(0, "ended: failed")) > 0 })
	c.ask(".trials", ref.Head.Short()+": failed")
	c.outlast()
	if told := c.said(0, "ended: failed"); len(told) != 1 {
		t.Errorf("the verdict was told as %q", told)
	}

	c.Send("PRIVMSG bot1 :.echo in private")
	w.eventually("a private command is answered", func() bool { return len(c.said(0, "in private by 1")) > 0 })
	c.Send("KICK #bots bot0 :out")
	w.awaitWarning(w.clerk(), "chat is not in #bots: kicked by ann")
	if got := c.ask(".help", "Commands"); strings.Contains(got, "only0") {
		t.Errorf("a kicked bot is still in %q", got)
	}
}

func TestBotworldsIRCServerCarriesChat(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	addr := testenv.Must(w.ServeIRC())
	c := w.enter(addr)
	w.joinChatting(1, fmt.Sprintf(ircLayer, addr, "")+"  prefix: \"!\"\n")
	testenv.Must(c.Await(0, func(l realserver.Line) bool { return l.Verb == "JOIN" && l.Source.Nick() == "bot0" }))
	c.ask("!echo hello", "hello by 0")
}

func TestAMutedBotWarnsAndGivesUpItsTurn(t *testing.T) {
	t.Parallel()
	server, w := ngircd(t, realserver.IRCLimits{Unpaced: true}), newWorld(t)
	c := w.enter(server.Addr)
	w.joinChatting(2, fmt.Sprintf(ircLayer, server.Addr, ", pace: {every: 0s}"))
	c.roundUp(0, 1)
	c.Send("MODE #bots +mv bot1")
	c.ask(".echo one", "one by 1")
	w.awaitWarning(w.clerk(), "chat is muted in #bots")
	c.outlast()
	c.ask(".deploy", "deployed") // which only the first bot runs

	c.Send("MODE #bots +v bot0")
	w.eventually("the first bot has its turn again", func() bool {
		return strings.HasSuffix(c.ask(".echo two", "two by"), "by 0")
	})
}

func TestChatAndTheFleetJoinAChannelWithAKey(t *testing.T) {
	t.Parallel()
	server, w := ngircd(t, realserver.IRCLimits{Unpaced: true}), newWorld(t)
	c := w.enter(server.Addr)
	const key = "open-sesame"
	c.Send("MODE #bots +k %s\r\nJOIN #vault\r\nMODE #vault +k %[1]s", key)
	testenv.OK(t, c.Sync())
	clerk := w.joinFleet(server.Addr, []string{"#open", "#bots " + key, "#more", "#vault " + key}, "")
	w.joinChatting(1, strings.Replace(fmt.Sprintf(ircLayer, server.Addr, ""), "#bots", "#bots "+key, 1))
	status := w.awaitFleet(4, 2)
	c.roundUp(1)
	shown := fmt.Sprint(status, c.ask(".echo "+key, "by 1"), w.run(clerk, 0, "fleet", "search", "--events"))
	if strings.Contains(shown, key) {
		t.Errorf("the key is in %s", shown)
	}
}

// ergo returns the address of a server that makes one user of an account's connections.
func ergo(t *testing.T) string {
	listener := testenv.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	go (&mockirc.Server{MergeAccounts: true}).Serve(listener)
	return listener.Addr().String()
}

func TestBotsThatAreOneUserGiveOneReply(t *testing.T) {
	t.Parallel()
	addr, w := ergo(t), newWorld(t)
	c := w.enter(addr)
	w.joinChatting(2, fmt.Sprintf(ircLayer, addr, ", pace: {every: 0s}, password: 'bots:a-password'"))
	w.eventually("both bots are in the hierarchy", func() bool {
		c.Send("PRIVMSG #bots :.help")
		return len(c.said(0, ".only0 .only1")) > 0
	})
	c.burst(20, func() {})
	c.Send("PRIVMSG bots :.echo in private")
	c.outlast()
	c.checkEachHasOneReply()
	if got := c.said(0, "in private"); len(got) != 1 {
		t.Errorf("a private command got %q", got)
	}
}
