package fleet

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
	"github.com/bwaa-net/bwaa/netcache"
)

// maxAttempts is how many failures in a row end a connection.
const maxAttempts = 5

type connKey struct {
	network string
	id      int
}

// A connection is one client of an IRC server, and the logs that it writes.
type connection struct {
	connKey
	login   irc.Login
	client  *irc.Client
	logs    interface{ Append(irclog.Entry) }
	board   *health.Board
	changed retry.Bell

	// These are the worker's alone.
	cancel  context.CancelFunc
	closing bool
	retired bool          // the worker has dealt with its giving up
	lag     time.Duration // as last reported

	mu       sync.Mutex
	features irc.Features
	nick     string     // empty between connections
	mask     irc.Source // as in its report
	shared   bool       // as in irc.State
	ahead    int        // as in its networkView
	ended    bool
	gaveUp   bool
	planned  []string
	allowed  []string                // that it may be in, and has told its client so
	asked    map[string]bool         // that it has ever been allowed
	expects  []string                // as in its report
	loggers  map[string]*connReport  // as in its networkView
	inside   map[string]*channelStay // by folded name
	refused  map[string]string       // with the reason
	kicked   map[string]bool
	unknown  *rate.Limiter
}

// A channelStay is a connection's stay in a channel.
type channelStay struct {
	channel     string
	nick        string // under which it began
	takenOverBy string // the nick of a later logger, which logs the channel for as long as it stays
}

func newConnection(
	key connKey, login irc.Login, logs interface{ Append(irclog.Entry) }, board *health.Board, changed retry.Bell,
) *connection {
	s := &connection{connKey: key, login: login, logs: logs, board: board, changed: changed, asked: map[string]bool{},
		inside: map[string]*channelStay{}, refused: map[string]string{},
		kicked: map[string]bool{}, unknown: rate.NewLimiter(1, 100)}
	s.client = irc.New(irc.Options{Login: login, Attempts: maxAttempts, Ahead: s.queuePlace}, func(e irc.Event) {
		s.handle(e, s.client.State)
	})
	return s
}

func (s *connection) queuePlace() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ahead
}

func (s *connection) warning() string { return fmt.Sprint("fleet-", s.network, "-", s.id) }

func (s *connection) start(ctx context.Context, tasks *sync.WaitGroup) {
	ctx, s.cancel = context.WithCancel(ctx)
	tasks.Go(func() {
		err := s.client.Run(ctx)
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.ended, s.gaveUp = true, err != nil; s.gaveUp {
			s.board.Warn(s.warning(), "this host has given up a connection to %s for now: %v", s.network, err)
			for _, channel := range s.planned {
				s.event(channel, s.login.Nick, irclog.CouldNotReconnect)
			}
		}
		s.changed.Ring()
	})
}

func (s *connection) close() {
	s.closing = true
	s.cancel()
}

// isClosed reports whether it has been closed, and has left the server.
func (s *connection) isClosed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closing && s.ended
}

// justGaveUp reports true once.
func (s *connection) justGaveUp() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	news := s.gaveUp && !s.retired
	s.retired = s.gaveUp
	return news
}

// follow sets the connection's channels by the networkView, and reports whether it is still needed. A
// channel that the plan has given to another is kept until that one has come.
func (s *connection) follow(c *networkView) (needed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.planned, needed = c.assignments[s.id]
	s.loggers, s.expects, s.ahead = c.loggers, nil, c.ahead(s.id)
	// One user cannot hand a channel to itself: there is no JOIN to stop at, and a PART is for all
	// its connections. So such a connection keeps its channels until it is dropped, and then only quits.
	if s.shared && !needed {
		return false
	}
	for _, p := range s.inside {
		if _, known := c.loggers[p.takenOverBy]; !known {
			s.resume(p)
		}
		// The news of the planned logger's JOIN may be ahead of the lines that came before it.
		needed = needed || p.takenOverBy == "" && c.planned[p.channel].joined && !c.crowded
	}
	planned := setOf(s.planned)
	maps.DeleteFunc(s.kicked, func(name string, _ bool) bool { return !planned[name] })
	maps.DeleteFunc(s.refused, func(name, _ string) bool { return !planned[name] })
	allowed := slices.DeleteFunc(slices.Clone(s.allowed), func(name string) bool {
		if planned[name] || s.shared && c.several {
			return false
		}
		p, plannedLogger := s.inside[s.features.Fold(name)], c.planned[name]
		if p == nil || p.takenOverBy != "" || plannedLogger.id == 0 || plannedLogger.joined {
			return true
		}
		if needed = needed || !c.crowded; plannedLogger.nick != "" && !slices.Contains(s.expects, plannedLogger.nick) {
			s.expects = append(s.expects, plannedLogger.nick)
		}
		return false
	})
	has := setOf(allowed)
	for _, name := range s.planned {
		hasRoom := len(allowed) < cmp.Or(s.features.ChanLimit, math.MaxInt)
		if !has[name] && s.nick != "" && hasRoom && c.mayJoin(s.id, s.nick, name) {
			allowed, s.asked[name] = append(allowed, name), true
		}
	}
	if !slices.Equal(allowed, s.allowed) {
		s.allowed = allowed
		s.client.SetChannels(allowed)
	}
	return needed
}

func (s *connection) report() connReport {
	lag := s.client.State().Lag
	// Every node would hear of each change, so only a large one counts.
	if change := (lag - s.lag).Abs(); s.lag == 0 || change > 100*time.Millisecond && change > min(lag, s.lag) {
		s.lag = lag.Round(10 * time.Microsecond)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	r := connReport{Network: s.network, ID: s.id, State: api.Connecting, Kicked: slices.Sorted(maps.Keys(s.kicked))}
	if s.gaveUp {
		r.State = api.Sunk
		return r
	}
	if s.nick != "" {
		r.Mask = s.mask
		r.State, r.Nick, r.Lag = api.Connected, s.nick, netcache.Duration(s.lag)
		r.ChanLimit, r.Shared, r.Expects = s.features.ChanLimit, s.shared, s.expects
	}
	planned := map[string]bool{}
	for _, name := range s.planned {
		key := s.features.Fold(name)
		switch planned[key] = true; {
		case s.inside[key] != nil:
			r.Joined = append(r.Joined, name)
		case s.kicked[name]:
		case s.refused[name] != "":
			if r.Refused == nil {
				r.Refused = map[string][]string{}
			}
			r.Refused[s.refused[name]] = append(r.Refused[s.refused[name]], name)
		default:
			r.Pending = append(r.Pending, name)
		}
	}
	for key, p := range s.inside {
		if !planned[key] && p.takenOverBy == "" {
			r.Joined = append(r.Joined, p.channel)
		}
	}
	slices.Sort(r.Joined)
	return r
}
