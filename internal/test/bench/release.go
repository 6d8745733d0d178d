package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/netcache"
)

// beTheBot serves its commit, and writes down when it is told to stop.
func beTheBot() {
	term := make(chan os.Signal, 1)
	signal.Notify(term, syscall.SIGTERM)
	server := &http.Server{Addr: "127.0.0.1:" + os.Getenv("PORT"), ReadHeaderTimeout: time.Second,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, os.Getenv("BWAA_HEAD"))
		})}
	go func() { _ = server.ListenAndServe() }()
	<-term
	_ = os.WriteFile(filepath.Join(os.Getenv("MARKS"), "term"), fmt.Append(nil, time.Now().UnixNano()), 0o600)
	os.Exit(0)
}

var client = &http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}

func (b *bench) awaitBot(port int, head netcache.Head) time.Time {
	return b.await("the bot answers from "+head.Short(), func() bool {
		resp, err := client.Get(fmt.Sprint("http://127.0.0.1:", port))
		if err != nil {
			return false
		}
		defer resp.Body.Close()
		body, _ := io.ReadAll(resp.Body)
		return string(body) == string(head)
	})
}

// stamp reads a time that a bot or a build has written down.
func (b *bench) stamp(name string) time.Time {
	return time.Unix(0, must(strconv.ParseInt(string(must(os.ReadFile(filepath.Join(b.dir, name)))), 10, 64)))
}

func (b *bench) botConfig() string {
	return fmt.Sprintf(`bot:
  run: exec %s be-the-bot
  env: {PORT: "{{port}}", MARKS: %s}
  writable: [%[2]s]
  services: {web: {core: {http: "http://127.0.0.1:{{port}}/"}}}
`, b.self, b.dir)
}

// rollback measures from the TERM that the bot on trial gets to the old bot's first answer.
func (b *bench) rollback() {
	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	spec := botworld.NodeSpec{Layers: []string{
		b.botConfig(), "github: {writes: {gap: 0s}}\ntrial: {soak: 1m, sloth: 1ms}",
	}}
	clerk := b.start(w, spec)
	tester := b.start(w, spec)
	w.Deliver(clerk)
	base, round := must(w.Origin.Tip()), 0
	withBwaa := b.median(func() time.Duration {
		round++
		ref := must(w.OpenPull(botworld.Change{
			Title: "A change", Files: botworld.Files{"change": fmt.Sprintln(round)},
		}))
		var to netcache.Head
		b.await("the trial starts", func() bool {
			to = must(clerk.Netcache(b.ctx)).PRaction[fmt.Sprintf("%s+%d", base, ref.PR)]
			return to != ""
		})
		b.awaitBot(tester.BotPort, to)
		time.Sleep(300 * time.Millisecond)
		w.GitHub.Close(ref.PR, true)
		return b.awaitBot(tester.BotPort, base).Sub(b.stamp("term"))
	})

	port := must(w.FreePort())
	start := func() *exec.Cmd {
		bot := exec.CommandContext(b.ctx, "sh", "-c", "exec "+b.self+" be-the-bot")
		bot.Env = []string{fmt.Sprint("PORT=", port), "MARKS=" + b.dir, "BWAA_HEAD=" + string(base)}
		check(bot.Start())
		b.awaitBot(port, base)
		return bot
	}
	stop := func(bot *exec.Cmd) {
		check(bot.Process.Signal(syscall.SIGTERM))
		check(bot.Wait())
	}
	bot := start()
	defer func() { stop(bot) }()
	alone := b.median(func() time.Duration {
		stop(bot)
		bot = start()
		return time.Since(b.stamp("term"))
	})
	b.show(figure{
		"Rollback, from TERM to the old bot's answer", "ms", withBwaa, alone,
		"its own stop and start", "that + 100 ms", alone + 100,
	})
}

// start adds a node, and waits until it has a role and a healthy bot.
func (b *bench) start(w *botworld.World, spec botworld.NodeSpec) *botworld.Node {
	n := must(w.AddNode(spec))
	check(n.Start())
	b.await("the node joins", func() bool {
		page, err := n.Netinit(b.ctx)
		return err == nil && page.Role != netcache.New && page.Healthy
	})
	return n
}

// byHand is what bwaa try replaces.
const byHand = `set -e
dir=$(mktemp -d)
git clone -q --shared "$1" "$dir"
cd "$dir"
git -c user.name=x -c user.email=x@bwaa.invalid merge -q --no-ff --no-edit "$2"
sleep 2
"$3" be-the-bot &
until curl -sf "http://127.0.0.1:$PORT/" >/dev/null; do sleep 0.005; done
kill $!
wait
rm -rf "$dir"
`

func (b *bench) try() {
	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	head := must(w.Origin.Commit(must(w.Origin.Tip()), "A change", botworld.Files{"change": "1\n"}))
	check(w.Origin.SetRef("refs/heads/change", head))
	n := must(w.AddNode(botworld.NodeSpec{Layers: []string{b.botConfig(), "bot: {build: sleep 2}\ntrial: {soak: 0s}"}}))
	timed := func(command func() *exec.Cmd) float64 {
		return b.median(func() time.Duration {
			start := time.Now()
			execute(command())
			return time.Since(start)
		})
	}
	withBwaa := timed(func() *exec.Cmd { return n.Command(b.ctx, "try", string(head)) })
	script := timed(func() *exec.Cmd {
		cmd := exec.CommandContext(b.ctx, "sh", "-c", byHand, "sh", n.Clone, string(head), b.self)
		cmd.Env = append(os.Environ(), fmt.Sprint("PORT=", n.BotPort), "MARKS="+b.dir)
		return cmd
	})
	b.show(figure{
		"`bwaa try` with a 2 s build and no soak", "ms", withBwaa, script,
		"a shell script", "1.2 times that", 1.2 * script,
	})
}
