package fleet

import (
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// A rig is a connection on a node, with the test for its server and its cache.
type rig struct {
	*connection
	node    netcache.Addr
	entries []string
}

func (r *rig) Append(e irclog.Entry) {
	r.entries = append(r.entries, strings.TrimSpace(e.Type+" "+e.Text))
}

func newRig(id int, node netcache.Addr) *rig {
	r := &rig{node: node}
	r.connection = newConnection(connKey{"net", id}, irc.Login{}, r,
		health.NewBoard(slog.New(slog.DiscardHandler), redact.New()), retry.NewBell())
	r.handle(irc.Event{Kind: irc.Ready}, func() irc.State { return irc.State{Self: irc.Source(node)} })
	return r
}

// look has the connection follow the records, and report. It returns whether the connection is needed.
func (r *rig) look(v *view) bool {
	needed := r.follow(newNetworkView(v, v.spec.Networks[0], r.node, v.reports[r.node].IP, true))
	v.reports[r.node].Conns = []connReport{r.report()}
	return needed
}

func (r *rig) sees(kind irc.Kind, lines ...string) {
	for _, line := range lines {
		r.handle(irc.Event{Kind: kind, Channel: "#0", Reason: line, Message: testenv.Must(irc.Parse(line))}, nil)
	}
}

func (r *rig) logged(t *testing.T, want ...string) {
	t.Helper()
	if !slices.Equal(r.entries, want) {
		t.Errorf("%s logged %q, want %q", r.node, r.entries, want)
	}
	r.entries = nil
}

// handOver returns a connection in #0, and one that the plan has since given it to.
func handOver(t *testing.T) (v *view, old, plannedLogger *rig) {
	v, old, plannedLogger = newView(1, 0, "a", "b"), newRig(1, "n0"), newRig(2, "n1")
	if old.look(v); old.allowed != nil {
		t.Fatal("it joins before its claim is in the cache")
	}
	old.look(v)
	old.sees(irc.Joined, ":n0 JOIN #0")
	old.logged(t, "FLEET JOINED", "JOIN")
	old.look(v)
	v.plan.Networks["net"] = networkPlan{Assignments: []assignment{{2, "n1", []string{"#0"}}}}
	plannedLogger.look(v)
	if plannedLogger.look(v); plannedLogger.allowed != nil {
		t.Fatal("the heir joins before the old one expects it")
	}
	return v, old, plannedLogger
}

func TestAChannelChangesHandsAtOneLine(t *testing.T) {
	v, old, plannedLogger := handOver(t)
	if !old.look(v) || !plannedLogger.look(v) || len(old.allowed) != 1 || len(plannedLogger.allowed) != 1 {
		t.Fatalf("both should be in the channel: %v, %v", old.allowed, plannedLogger.allowed)
	}
	old.sees(irc.Heard, ":ann PRIVMSG #0 before", ":n1 JOIN #0", ":ann PRIVMSG #0 after")
	plannedLogger.sees(irc.Joined, ":n1 JOIN #0")
	plannedLogger.sees(irc.Heard, ":ann PRIVMSG #0 after")
	if old.look(v) || len(old.allowed) > 0 {
		t.Error("the old one stays")
	}
	old.sees(irc.Parted, ":n0 PART #0")
	old.logged(t, "PRIVMSG before", "FLEET HANDED-OVER")
	plannedLogger.logged(t, "FLEET JOINED", "JOIN", "PRIVMSG after")
}

func TestANodeThatMissedTheNewPlanStillLogsNothingTwice(t *testing.T) {
	v, old, _ := handOver(t)
	v.plan.Networks["net"] = networkPlan{Assignments: []assignment{{1, "n0", []string{"#0"}}}}
	old.look(v)
	old.sees(irc.Heard, ":n1 JOIN #0", ":ann PRIVMSG #0 theirs", ":n1 QUIT", ":ann PRIVMSG #0 mine")
	old.logged(t, "FLEET HANDED-OVER", "FLEET JOINED", "PRIVMSG mine")
}

func TestAShipThatLagsReadsUpToTheHandOver(t *testing.T) {
	v, old, plannedLogger := handOver(t)
	old.look(v)
	plannedLogger.look(v)
	plannedLogger.sees(irc.Joined, ":n1 JOIN #0")
	if plannedLogger.look(v); !old.look(v) {
		t.Fatal("it hangs up with lines unread")
	}
	old.sees(irc.Heard, ":ann PRIVMSG #0 before", ":n1 JOIN #0")
	if old.logged(t, "PRIVMSG before", "FLEET HANDED-OVER"); old.look(v) {
		t.Error("it stays")
	}
}

func TestAStrangerWithALoggersNickStopsNothing(t *testing.T) {
	v, old, _ := handOver(t)
	v.reports["n1"].Conns[0].Mask = "n1!bwaa@host"
	old.look(v)
	old.sees(irc.Heard, ":n1!eve@elsewhere JOIN #0", ":ann PRIVMSG #0 still", ":n1!bwaa@host JOIN #0")
	old.logged(t, "JOIN", "PRIVMSG still", "FLEET HANDED-OVER")
}

func TestWhatAShipLogs(t *testing.T) {
	_, s, _ := handOver(t)
	s.sees(irc.Heard, ":ann PRIVMSG n0 private", ":bo JOIN #0", ":bo PART #0 :bye now",
		":op KICK #0 ann :be quiet", ":op MODE #0 +m", ":op KICK #0")
	s.sees(irc.Unknown, "742 what")
	s.sees(irc.Kicked, ":op KICK #0 n0 :no logs")
	s.sees(irc.Heard, ":ann PRIVMSG #0 after")
	s.logged(t, "JOIN", "PART bye now", "KICK ann be quiet", "KICK",
		"FLEET UNKNOWN-REPLY: 742 what", "KICK n0 no logs", "FLEET KICKED")
}
