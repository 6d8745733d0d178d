package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/feature/fleet"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
)

const (
	fleetChannels = 2000
	fleetLines    = 300_000
)

// fleet floods one node that has 100 connections and 2,000 channels, once with each store.
func (b *bench) fleet() {
	b.flood("its own store", "", nil)
	db, url, err := realserver.Postgres(must(realserver.FindPostgres()))
	check(err)
	defer db.Close()
	conn := must(pgx.Connect(b.ctx, url))
	b.flood("PostgreSQL", url, conn)
}

func (b *bench) flood(store, url string, db *pgx.Conn) {
	server := ngircd()
	defer server.Close()
	w, end := b.world(botworld.Files{"bot": "idle\n"})
	defer end()
	var channels []string
	for i := range fleetChannels {
		channels = append(channels, fmt.Sprint("#channel-", i))
	}
	n := b.startNode(w,
		fmt.Sprintf("fleet: {postgres: %q, networks: [{name: net, server: %q, tls: false, connections_per_ip: 100, "+
			"channels_per_connection: 20, channels: %s}]}",
			url, server.Addr, must(json.Marshal(channels))))
	cfg := &config.Config{Listen: string(n.Addr), DataDir: config.Path(n.DataDir)}
	b.awaitLong("100 connections log 2,000 channels", func() bool { // they start 2 s apart
		time.Sleep(100 * time.Millisecond)
		status := must(n.Fleet(b.ctx))
		return status.Logged == fleetChannels && len(status.Networks[0].Connections) == 100
	})
	// count looks back no further than it must, since what a search reads counts as resident.
	count := func(text string, since time.Time) (found int) {
		if db != nil {
			check(db.QueryRow(b.ctx, `select count(*) from irclog where received_at >= $1 and starts_with(message, $2)`,
				since.UTC(), text).Scan(&found))
			return found
		}
		return len(must(fleet.Search.Send(b.ctx, cfg, irclog.Query{
			Text: text, Since: since, Limit: irclog.MaxResults,
		})).Lines)
	}
	person := must(realserver.Connect(server.Addr, "ann"))
	if db == nil {
		var worst time.Duration
		for i := range 100 {
			text, start := fmt.Sprint("ping ", i, "."), time.Now()
			person.Send("PRIVMSG %s :%s", channels[i], text)
			worst = max(worst, b.await("a line is on disk", func() bool { return count(text, start) == 1 }).Sub(start))
		}
		b.show(figure{
			what: "From an IRC line to the disk, the worst of 100", unit: "ms",
			value: worst.Seconds() * 1000, goal: "100 ms", limit: 100,
		})
	}

	start, out := time.Now(), bufio.NewWriter(person)
	for i := range fleetLines {
		fmt.Fprintf(out, "PRIVMSG %s :flood %02d, %d: %s\r\n", channels[i%fleetChannels],
			i/irclog.MaxResults, i, strings.Repeat("word ", 12))
	}
	check(out.Flush())
	check(person.Sync())
	last := time.Now() // the server has nothing left to read, and the last lines come after all others
	for _, name := range channels {
		person.Send("PRIVMSG %s :the end", name)
	}
	took := b.await("the flood is stored", func() bool {
		time.Sleep(50 * time.Millisecond)
		return count("the end", last) == fleetChannels
	}).Sub(start)
	peak := memoryOf(n.Pid(), "VmHWM")
	stored := 0
	for part := range fleetLines / irclog.MaxResults {
		stored += count(fmt.Sprintf("flood %02d,", part), start)
	}
	if stored != fleetLines {
		check(fmt.Errorf("%d of %d lines are in %s", stored, fleetLines, store))
	}
	b.show(figure{
		what: fmt.Sprintf("20,000 lines into %s, at %.0f a second", store, fleetLines/took.Seconds()), unit: "s",
		value: took.Seconds() * 20_000 / fleetLines, goal: "1 s", limit: 1,
	})
	b.show(figure{
		what: "The node's peak memory meanwhile, with 100 connections and 2,000 channels",
		unit: "MiB", value: peak, goal: "50 MiB", limit: 50,
	})
}
