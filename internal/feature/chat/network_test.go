package chat

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// A network is bots that share one cache in memory.
type network struct {
	t    *testing.T
	gate chan struct{} // which the command "gated" waits for

	mu      sync.Mutex
	tables  netcache.Tables
	changed chan struct{}
	runs    []string
}

func newNetwork(t *testing.T) *network {
	testenv.Slow(t, "it waits out real reconnects")
	t.Parallel()
	return &network{t: t, gate: make(chan struct{}), changed: make(chan struct{}),
		tables: netcache.Tables{Bots: map[netcache.Addr]*netcache.Bot{}, Records: map[string]*netcache.Record{}}}
}

func (n *network) edit(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	close(n.changed)
	n.changed = make(chan struct{})
}

// A node is a bot's Node and its Host.
type node struct {
	*network
	addr   netcache.Addr
	health *health.Board
}

// start adds a bot, whose commands answer with their arguments and its name. Names give the hierarchy.
func (n *network) start(name, platform string) *node {
	cfg := testenv.Must(config.Parse("c.yaml", fmt.Sprintf(`bot: {run: x}
chat:
  %s
  commands:
    echo: {run: echo}
    deploy: {run: echo, exclusive: true}
    gated: {run: gated, timeout: 1m}
    gated%[2]s: {run: gated, timeout: 1m}
    only%[2]s: {run: echo}
`, platform, name)))
	testenv.OK(n.t, cfg.ForBot())
	log, secrets := slog.New(slog.DiscardHandler), redact.New()
	self := &node{n, netcache.Addr(name), health.NewBoard(log, secrets)}
	n.edit(func() { n.tables.Bots[self.addr] = &netcache.Bot{Addr: self.addr, Role: netcache.Tester} })
	bot := testenv.Must(New(Options{cfg, self, self, log, self.health, secrets}))
	var running sync.WaitGroup
	running.Go(func() { bot.Run(n.t.Context()) })
	n.t.Cleanup(running.Wait)
	return self
}

func (n *node) InTouch() bool       { return true }
func (n *node) Addr() netcache.Addr { return n.addr }

func (n *network) View(read func(*netcache.State)) <-chan struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	read(netcache.NewState(netcache.Snapshot{Tables: n.tables}))
	return n.changed
}

func (n *node) KeepRecord(ctx context.Context, name string, changed <-chan struct{}, value func() json.RawMessage) {
	for live := true; live; live = retry.Await(ctx, changed) {
		record := &netcache.Record{Owner: n.addr, Name: name, Value: value()}
		n.edit(func() { n.tables.Records[string(n.addr)+"/"+name] = record })
	}
}

func (n *node) RunCommand(ctx context.Context, command string, args, _ []string, out io.Writer) error {
	text := strings.Join(args, " ") + " by " + string(n.addr)
	n.edit(func() { n.runs = append(n.runs, text) })
	if command == "gated" {
		retry.Await(ctx, n.gate)
	}
	_, err := io.WriteString(out, text)
	return err
}

func (n *network) ran(text string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Contains(n.runs, text)
}

// claims reports whether the bot's record has that text.
func (n *node) claims(text string) (has bool) {
	n.View(func(s *netcache.State) { has = strings.Contains(string(s.Record(n.addr, recordName)), text) })
	return has
}

func (n *node) warns(text string) bool {
	return slices.ContainsFunc(n.health.List(), func(w health.Warning) bool { return strings.Contains(w.Text, text) })
}

func (n *network) eventually(what string, holds func() bool) {
	n.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * ms) {
		if time.Now().After(deadline) {
			n.t.Fatal("never: ", what)
		}
	}
}
