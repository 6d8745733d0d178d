package main

import (
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
)

// takeover measures from the kill of a singleton's host to the bot's start on another.
func (b *bench) takeover() {
	w, end := b.world(botworld.Files{"README": "bot\n"})
	defer end()
	for range 3 {
		b.start(w, botworld.NodeSpec{Layers: []string{"bot: {run: exec sleep 100000, singleton: true}"}})
	}
	clerk, others := w.Nodes()[0], w.Nodes()[1:]
	took := b.median(func() time.Duration {
		time.Sleep(time.Second)
		bots := must(clerk.Netinit(b.ctx)).Snapshot.Bots
		active := bots[slices.IndexFunc(bots, func(bot api.Bot) bool { return bot.Singleton == api.Active })]
		i := slices.IndexFunc(others, func(n *botworld.Node) bool { return n.Addr == active.Addr })
		start := time.Now()
		others[i].Kill()
		took := b.logged([]*botworld.Node{others[1-i]}, "starting the bot", start).Sub(start)
		check(others[i].Start())
		b.logged([]*botworld.Node{others[i]}, "new-become-", start)
		return took
	})
	b.show(figure{
		what: "From the kill of a singleton's host to the bot's start on another", unit: "ms", value: took,
		goal: "500 ms", limit: 500,
	})
}
