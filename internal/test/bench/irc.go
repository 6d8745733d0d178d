package main

import (
	"cmp"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
)

func ngircd() *realserver.Server {
	program, _ := exec.LookPath("ngircd")
	return must(realserver.Ngircd(cmp.Or(program, "/usr/sbin/ngircd"),
		realserver.IRCLimits{Unpaced: true, NickLen: 20}))
}

// startNode adds a node with an idle bot and the given section, and waits until it is listed.
func (b *bench) startNode(w *botworld.World, section string) *botworld.Node {
	n := must(w.AddNode(botworld.NodeSpec{Layers: []string{"bot: {run: exec sleep 1000}"}, Final: section}))
	check(n.Start())
	b.await("a node is listed", func() bool { return b.lists(n, n) })
	return n
}

func (b *bench) lists(n, other *botworld.Node) bool {
	page, _ := n.Netinit(b.ctx)
	return slices.ContainsFunc(page.Snapshot.Bots, func(bot api.Bot) bool { return bot.Addr == other.Addr })
}

// chat compares the time from a command to its reply with that of a bot that shares with nobody.
func (b *bench) chat() {
	server := ngircd()
	defer server.Close()
	w, end := b.world(botworld.Files{"bot": "idle\n"})
	defer end()
	person := must(realserver.Connect(server.Addr, "ann", "#bots", "#lone"))
	ask := func(channel, from string) (took time.Duration, ok bool) {
		heard, start := len(person.Heard()), time.Now()
		person.Send("PRIVMSG %s :.status", channel)
		reply := must(person.Await(heard, func(l realserver.Line) bool { return strings.Contains(l.Text(), "Status") }))
		return reply.At.Sub(start), reply.Source.Nick() == from
	}
	median := func(channel, from string) float64 {
		b.await(from+" answers", func() bool { _, ok := ask(channel, from); return ok })
		times := make([]time.Duration, 100*b.rounds)
		for i := range times {
			times[i], _ = ask(channel, from)
		}
		slices.Sort(times)
		return float64(times[len(times)/2]) / float64(time.Millisecond)
	}

	var lone *irc.Client
	lone = irc.New(irc.Options{Login: irc.Login{Server: server.Addr, Nick: "lone"}}, func(e irc.Event) {
		if e.Message.Verb == "PRIVMSG" {
			go func() { _ = lone.Say(b.ctx, "#lone", func(int) string { return "Status: fine" }) }()
		}
	})
	lone.SetChannels([]string{"#lone"})
	go func() { _ = lone.Run(b.ctx) }()
	for range 4 {
		b.startNode(w,
			fmt.Sprintf(`chat: {name: "bot{{bot}}", order: [bot1, bot2, bot3], `+
				`irc: {server: %q, tls: false, nick: "bot{{bot}}", channels: ["#bots"], `+
				`pace: {every: 0s}}}`, server.Addr))
	}
	must(person.Await(0, func(l realserver.Line) bool { return l.Verb == "JOIN" && l.Source.Nick() == "lone" }))
	alone := median("#lone", "lone")
	show := func(what string, value float64) {
		b.show(figure{
			what: what, unit: "ms", value: value, beside: alone, peer: "a lone bot",
			goal: "that + 1 ms", limit: alone + 1,
		})
	}
	show("From a chat command to its reply, with four bots", median("#bots", "bot1"))
	w.Nodes()[1].Kill()
	show("The same once the first is killed", median("#bots", "bot2"))
	frozen := w.Nodes()[2]
	frozen.Signal(syscall.SIGSTOP)
	b.await("the frozen bot is unlisted", func() bool { return !b.lists(w.Nodes()[3], frozen) })
	show("The same once the next is frozen and unlisted", median("#bots", "bot3"))
}
