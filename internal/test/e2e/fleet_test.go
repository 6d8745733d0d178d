package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/feature/fleet"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func channelNames(n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf("#c%02d", i))
	}
	return names
}

// joinFleet adds the clerk, whose config alone has a fleet section.
func (w *network) joinFleet(server string, channels []string, more string) *node {
	w.t.Helper()
	spec := w.spec()
	spec.Final = fmt.Sprintf("fleet:\n  networks: [{name: net, server: %q, tls: false, channels: %s}]\n  %s\n",
		server, testenv.Must(json.Marshal(channels)), more)
	return w.up(w.add(spec))
}

// operator is enough of a node's config to give it commands without starting a process for each.
func operator(n *node) *config.Config {
	return &config.Config{Listen: string(n.Addr), DataDir: config.Path(n.DataDir)}
}

// awaitFleet waits until so many channels are logged, each by one connection, on so many nodes.
func (w *network) awaitFleet(channels, nodes int) (status api.Fleet) {
	w.t.Helper()
	w.await(func() (err error) {
		if status, err = w.clerk().Fleet(w.t.Context()); err != nil || len(status.Networks) == 0 {
			return fmt.Errorf("there is no fleet: %w", err)
		}
		held, hosts := 0, map[netcache.Addr]bool{}
		for _, c := range status.Networks[0].Connections {
			if held += len(c.Channels); len(c.Channels) > 0 {
				hosts[c.Node] = true
			}
		}
		return unless(status.Logged == channels && held == channels && len(hosts) == nodes,
			"%d nodes should log %d channels: %+v", nodes, channels, status)
	})
	return status
}

func connectionOf(status api.Fleet, n *node) api.Connection {
	list := status.Networks[0].Connections
	return list[slices.IndexFunc(list, func(c api.Connection) bool { return c.Node == n.Addr })]
}

// onDisk reports whether a node's store has the text.
func onDisk(n *node, text string) bool {
	file, _ := os.ReadFile(filepath.Join(n.DataDir, "fleet.db"))
	return bytes.Contains(file, []byte(text))
}

func TestFleetStoresEachLineOnceInPostgres(t *testing.T) {
	t.Parallel()
	programs, err := realserver.FindPostgres()
	testenv.Need(t, err)
	db, url, err := realserver.Postgres(programs)
	testenv.OK(t, err)
	t.Cleanup(func() { testenv.OK(t, db.Close()) })
	server, w, channels := ngircd(t, realserver.IRCLimits{Unpaced: true, Channels: 25}), newWorld(t), channelNames(60)
	// awaitRows waits until a query, whose rows are one text each, gives what it should.
	awaitRows := func(want []string, query string, args ...any) {
		t.Helper()
		w.await(func() error {
			conn, err := pgx.Connect(t.Context(), url)
			if err != nil {
				return err
			}
			defer conn.Close(t.Context())
			rows, _ := conn.Query(t.Context(), query, args...)
			got, err := pgx.CollectRows(rows, pgx.RowTo[string])
			slices.Sort(got)
			return unless(slices.Equal(got, slices.Sorted(slices.Values(want))),
				"%s gives %q (%v), want %q", query, got, err, want)
		})
	}
	awaitEvents := func(channels []string, since time.Time, events ...string) {
		t.Helper()
		for _, event := range events {
			awaitRows(channels,
				`select distinct channel from fleetlog where message = $1 and received_at >= $2`, event, since.UTC())
		}
	}
	const stored = `select message from irclog where irc_message_type = 'PRIVMSG'`
	var said []string
	say := func(p *realserver.Person, round string) {
		for _, name := range channels {
			p.Send("PRIVMSG %s :%s in %[1]s caf\xe9", name, round)
			said = append(said, round+" in "+name+" café")
		}
	}

	op := testenv.Must(realserver.Connect(server.Addr, "logger", "#c00")) // it has the fleet's nick
	w.joinFleet(server.Addr, channels, "postgres: "+url)
	w.join()
	victim := w.join()
	var status api.Fleet
	w.eventually("the last node has taken over its whole share", func() bool { // it joins a few channels at a time
		status = w.awaitFleet(60, 3)
		return len(connectionOf(status, victim).Channels) >= 20
	})
	say(op, "calm")
	awaitRows(said, stored)

	for _, c := range status.Networks[0].Connections {
		if len(c.Channels) != 20 || !strings.HasPrefix(c.Nick, "logge-") {
			t.Errorf("one of three connections is %+v", c)
		}
		if c.Channels[0] == "#c00" {
			op.Send("KICK #c00 %s :no logs", c.Nick)
		}
	}
	awaitEvents(channels[:1], time.Time{}, irclog.Kicked)
	channels = channels[1:]
	w.awaitFleet(59, 3)
	contains(t, w.run(victim, 0, "fleet", "status"), "net: 59 of 60 channels are logged", "#c00 is not logged: kicked")

	restarted := time.Now()
	server.Stop()
	testenv.OK(t, server.Start())
	awaitEvents(channels, restarted, irclog.Disconnected, irclog.Joined)
	ann := testenv.Must(realserver.Connect(server.Addr, "ann"))
	lost := connectionOf(w.awaitFleet(59, 3), victim).Channels

	db.Stop()
	say(ann, "outage")
	w.eventually("the lines are in the spool", func() bool { return onDisk(victim, "outage in "+lost[len(lost)-1]) })
	w.awaitWarning(victim, "wait on this disk until PostgreSQL takes them")
	killed := time.Now()
	victim.Kill()
	w.awaitFleet(59, 2)
	t.Logf("the killed node's channels were joined again after %v", time.Since(killed))
	say(ann, "two nodes")
	testenv.OK(t, db.Start())
	awaitEvents(lost, killed, irclog.Disconnected, irclog.Joined)

	w.start(victim)
	w.run(w.clerk(), 0, "fleet", "rejoin", "#c00")
	w.awaitFleet(60, 3)
	awaitRows(said, stored)
	awaitRows([]string{"net"}, `select networkname from fleetlog where message = 'PROCESS-TERMINATED'`)
	contains(t, w.run(victim, 0, "fleet", "search", "OUTAGE", "--channel", lost[0]),
		"net "+lost[0]+" <ann> outage in "+lost[0]+" café")
	for _, n := range w.Nodes() {
		if cache := testenv.Must(os.ReadFile(filepath.Join(n.DataDir, "netcache.db"))); strings.Contains(
			n.Log()+string(cache), "not-for-the-logs") {
			t.Errorf("node %d shows the database's password", n.Index)
		}
	}
}

func TestFleetLosesNoLineWhileNodesJoinAndUpgrade(t *testing.T) {
	t.Parallel()
	server, w, channels := ngircd(t, realserver.IRCLimits{Unpaced: true}), newWorld(t), channelNames(6)
	ann := testenv.Must(realserver.Connect(server.Addr, "ann", "#banned", "#full"))
	ann.Send("MODE #banned +b *!*@*\r\nMODE #full +l 1")
	testenv.OK(t, ann.Sync())
	w.joinFleet(server.Addr, append(channels, "#banned", "#full"), "")
	w.awaitFleet(6, 1)

	said, stop := 0, make(chan struct{})
	var talking sync.WaitGroup
	talking.Go(func() {
		for tick := time.Tick(10 * time.Millisecond); said < irclog.MaxResults; said++ {
			select {
			case <-stop:
				return
			case <-tick:
				ann.Send("PRIVMSG %s :line %d", channels[said%len(channels)], said)
			}
		}
	})
	tester := w.join()
	w.awaitFleet(6, 2)
	tip := w.push(good("new")) // which the tester tries, and the clerk then follows
	w.awaitBot(tester, tip)
	w.awaitBot(w.clerk(), tip)
	close(stop)
	talking.Wait()

	search := func(q irclog.Query) (counts map[string]int, total int) {
		q.Limit, counts = irclog.MaxResults, map[string]int{}
		for _, e := range testenv.Must(fleet.Search.Send(t.Context(), operator(tester), q)).Lines {
			counts[e.Text]++
			total++
		}
		return counts, total
	}
	awaitEachOnce := func(text string, want int) {
		t.Helper()
		w.await(func() error {
			counts, total := search(irclog.Query{Text: text})
			return unless(len(counts) == want && total == want,
				"of %d lines, %d are stored, in %d rows", want, len(counts), total)
		})
	}
	awaitEachOnce("line", said)
	if events, _ := search(irclog.Query{Events: true}); events[irclog.HandedOver] == 0 ||
		events[irclog.Disconnected] > 0 {
		t.Errorf("the events are %v", slices.Collect(maps.Keys(events)))
	}
	contains(t, w.run(tester, 0, "fleet", "status"), "#banned is not logged: banned",
		"#full is not logged: the channel is full")

	// A frozen node finds in its socket the lines that another has logged meanwhile.
	tester.Signal(syscall.SIGSTOP)
	w.awaitFleet(6, 1)
	for _, name := range channels {
		ann.Send("PRIVMSG %s :frozen %[1]s", name)
	}
	contains(t, w.run(w.clerk(), 1, "fleet", "search", "frozen"), string(tester.Addr)+" was not searched")
	tester.Signal(syscall.SIGCONT)
	w.awaitFleet(6, 2)
	awaitEachOnce("frozen", len(channels))
}

func TestFleetOnThePages(t *testing.T) {
	t.Parallel()
	server, w := ngircd(t, realserver.IRCLimits{Unpaced: true, Channels: 2}), newWorld(t)
	ann := testenv.Must(realserver.Connect(server.Addr, "ann", "#c00"))
	clerk := w.joinFleet(server.Addr, channelNames(8), "")
	w.awaitFleet(6, 1)
	ann.Send("PRIVMSG #c00 :between us")
	w.eventually("the line is stored", func() bool { return onDisk(clerk, "between us") })

	page := pageOf(clerk, "/fleet")
	testenv.OK(t, conforms(describedAPI(t, clerk).Components.Schemas["Fleet"], []byte(page)))
	metrics := pageOf(clerk, "/metrics")
	contains(t, metrics, `bwaa_fleet_channels_logged{network="net"} 6`,
		`bwaa_fleet_channels_missing{cause="no-room",network="net"} 2`,
		`bwaa_fleet_connections{network="net",state="connected"} 3`, "bwaa_fleet_lag_seconds")
	if strings.Contains(page+metrics+pageOf(clerk, "/netcache"), "between us") {
		t.Error("a public page shows a line of the logs")
	}
	b := w.browse("http://" + string(clerk.Addr) + "/")
	b.shows("#fleet", "6 of 8 channels are logged", "#c06 #c07",
		"a connection holds 2 channels, an IP has 3 connections")
	b.looks("fleet")
}

func TestAFleetThatIsOneUserKeepsOneConnection(t *testing.T) {
	t.Parallel()
	addr, w, channels := ergo(t), newWorld(t), channelNames(6)
	ann := testenv.Must(realserver.Connect(addr, "ann", channels...))
	spec := w.spec()
	spec.Final = fmt.Sprintf("fleet: {networks: [{name: net, server: %q, tls: false, channels: %s, password: %q}]}\n",
		addr, testenv.Must(json.Marshal(channels)), "logger:a-password")
	w.up(w.add(spec))
	other := w.join()
	w.join()
	check := func(round string) {
		t.Helper()
		w.eventually("there is one connection", func() bool {
			return len(w.awaitFleet(6, 1).Networks[0].Connections) == 1
		})
		for _, name := range channels {
			ann.Send("PRIVMSG %s :%s", name, round)
		}
		w.eventually("each line is stored once", func() bool {
			return strings.Count(w.run(other, 0, "fleet", "search", round), "<ann> "+round) == len(channels)
		})
	}
	check("first")
	w.join()
	check("second")
	if slices.ContainsFunc(ann.Heard(), func(l realserver.Line) bool { return l.Verb == "PART" }) {
		t.Error("a connection has taken the others out of a channel")
	}
}
