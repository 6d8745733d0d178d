package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/netcache"
)

// shadowSoak is trial.soak in shadowConfig, whose rate gives every route enough answers in that time.
const shadowSoak = time.Second

const shadowConfig = `github: {writes: {gap: 0s, per_minute: 100000, per_hour: 100000}}
bot:
  run: exec %s be-the-backend
  serve: {listen: "127.0.0.1:{{port}}"}
  services: {web: {core: {http: /}}}
trial: {mode: shadow, soak: 1s, rate: 400}
`

// shadow measures what a trial in shadow takes besides the build, the bot's start and the soak.
func (b *bench) shadow() {
	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	const build = `sleep 0.2; date >"$HOME/cache"; [ -e "$BWAA_STATE_DIR/db" ] || date >"$BWAA_STATE_DIR/db"`
	spec := botworld.NodeSpec{Layers: []string{fmt.Sprintf(shadowConfig, b.self), "bot: {build: '" + build + "'}"}}
	clerk := b.start(w, spec)
	b.start(w, spec)
	w.Deliver(clerk)
	b.visit(clerk)
	whole := b.median(func() time.Duration {
		time.Sleep(time.Second) // until the last round is tidied up
		t := b.passInShadow(w, clerk)
		return t.Finished.Sub(t.Started)
	})

	port := must(w.FreePort())
	alone := b.median(func() time.Duration {
		start := time.Now()
		cmd := exec.CommandContext(b.ctx, "sh", "-c", build)
		cmd.Env = append(cmd.Environ(), "HOME="+w.Dir, "BWAA_STATE_DIR="+w.Dir)
		execute(cmd)
		bot := exec.CommandContext(b.ctx, "sh", "-c", "exec "+b.self+" be-the-backend")
		bot.Env = []string{fmt.Sprint("PORT=", port)}
		check(bot.Start())
		defer func() { _, _ = bot.Process.Kill(), bot.Wait() }()
		return b.await("the bot answers", func() bool { return greet(client, urlOf(port)) == nil }).Sub(start)
	})
	b.show(figure{
		what: fmt.Sprintf("bwaa's own share of a trial in shadow, which takes %.0f ms in all", whole),
		unit: "ms", value: whole - alone - float64(shadowSoak.Milliseconds()), goal: "500 ms", limit: 500,
	})
}

// visit gives a node's door a sample.
func (b *bench) visit(n *botworld.Node) {
	for item := range 50 {
		check(greet(client, fmt.Sprint(urlOf(n.BotPort), "/items/", item)))
	}
}

// passInShadow opens a pull request, and closes it once it has passed beside a baseline.
func (b *bench) passInShadow(w *botworld.World, clerk *botworld.Node) (trial netcache.Trial) {
	ref := must(w.OpenPull(botworld.Change{Title: "A change", Files: botworld.Files{"change": time.Now().String()}}))
	defer w.GitHub.Close(ref.PR, true)
	b.awaitLong("the pull request has a verdict", func() bool {
		state := w.GitHub.Status(string(ref.Head)).State
		return state != "" && state != "pending"
	})
	for _, trial = range must(clerk.Netcache(b.ctx)).Trials {
		if trial.Ref() == ref {
			break
		}
	}
	if trial.Ref() != ref || trial.State != netcache.Passed || trial.Evidence == nil {
		check(fmt.Errorf("a harmless change did not pass a comparison: %s", trial.Summary()))
	}
	return trial
}

// awaitLong is await for what may take minutes, and must not be slowed by the looking.
func (b *bench) awaitLong(what string, holds func() bool) {
	ctx, cancel := context.WithTimeout(b.ctx, 10*time.Minute)
	defer cancel()
	check(botworld.Await(ctx, func() error {
		if holds() {
			return nil
		}
		return errors.New("it never came true that " + what)
	}))
}
