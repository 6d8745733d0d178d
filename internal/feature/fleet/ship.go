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

// maxAttempts is how many failures in a row sink a connection.
const maxAttempts = 5

type shipKey struct {
	network string
	id      int
}

// A ship is one connection, and the logs that it writes.
type ship struct {
	shipKey
	login   irc.Login
	client  *irc.Client
	logs    interface{ Append(irclog.Entry) }
	board   *health.Board
	changed retry.Bell

	// These are the crew's alone.
	cancel  context.CancelFunc
	closing bool
	mourned bool          // the crew has dealt with its sinking
	lag     time.Duration // as last reported

	mu       sync.Mutex
	features irc.Features
	nick     string     // empty between connections
	mask     irc.Source // as in its report
	ended    bool
	sunk     bool
	planned  []string
	allowed  []string               // that it may be in, and has told its client so
	asked    map[string]bool        // that it has ever been allowed
	expects  []string               // as in its report
	loggers  map[string]*shipReport // as in its chart
	inside   map[string]*presence   // by folded name
	refused  map[string]string      // with the reason
	kicked   map[string]bool
	unknown  *rate.Limiter
}

// A presence is a ship's stay in a channel.
type presence struct {
	channel string
	nick    string // under which it began
	relief  string // the nick of a later logger, which logs the channel for as long as it stays
}

func newShip(key shipKey, login irc.Login, logs interface{ Append(irclog.Entry) }, board *health.Board, changed retry.Bell) *ship {
	s := &ship{shipKey: key, login: login, logs: logs, board: board, changed: changed, asked: map[string]bool{},
		inside: map[string]*presence{}, refused: map[string]string{}, kicked: map[string]bool{}, unknown: rate.NewLimiter(1, 100)}
	s.client = irc.New(irc.Options{Login: login, Attempts: maxAttempts}, func(e irc.Event) { s.handle(e, s.client.State) })
	return s
}

func (s *ship) warning() string { return fmt.Sprint("fleet-", s.network, "-", s.id) }

func (s *ship) launch(ctx context.Context, tasks *sync.WaitGroup) {
	ctx, s.cancel = context.WithCancel(ctx)
	tasks.Go(func() {
		err := s.client.Run(ctx)
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.ended, s.sunk = true, err != nil; s.sunk {
			s.board.Warn(s.warning(), "a connection to %s is sunk: %v", s.network, err)
			for _, channel := range s.planned {
				s.event(channel, s.login.Nick, irclog.CouldNotReconnect)
			}
		}
		s.changed.Ring()
	})
}

func (s *ship) close() {
	s.closing = true
	s.cancel()
}

// isClosed reports whether it has been closed, and has left the server.
func (s *ship) isClosed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closing && s.ended
}

// newlySunk reports true once.
func (s *ship) newlySunk() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	news := s.sunk && !s.mourned
	s.mourned = s.sunk
	return news
}

// follow sets the ship's channels by the chart, and reports whether it is still needed. A
// channel that the plan has given to another is kept until that one has come.
func (s *ship) follow(c *chart) (needed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.planned, needed = c.berths[s.id]
	s.loggers, s.expects = c.loggers, nil
	for _, p := range s.inside {
		if _, known := c.loggers[p.relief]; !known {
			s.resume(p)
		}
		// The news of the heir's JOIN may be ahead of the lines that came before it.
		needed = needed || p.relief == "" && c.heirs[p.channel].joined && !c.crowded
	}
	planned := setOf(s.planned)
	maps.DeleteFunc(s.kicked, func(name string, _ bool) bool { return !planned[name] })
	maps.DeleteFunc(s.refused, func(name, _ string) bool { return !planned[name] })
	allowed := slices.DeleteFunc(slices.Clone(s.allowed), func(name string) bool {
		if planned[name] {
			return false
		}
		p, heir := s.inside[s.features.Fold(name)], c.heirs[name]
		if p == nil || p.relief != "" || heir.id == 0 || heir.joined {
			return true
		}
		if needed = needed || !c.crowded; heir.nick != "" && !slices.Contains(s.expects, heir.nick) {
			s.expects = append(s.expects, heir.nick)
		}
		return false
	})
	has := setOf(allowed)
	for _, name := range s.planned {
		if !has[name] && s.nick != "" && len(allowed) < cmp.Or(s.features.ChanLimit, math.MaxInt) && c.mayJoin(s.id, s.nick, name) {
			allowed, s.asked[name] = append(allowed, name), true
		}
	}
	if !slices.Equal(allowed, s.allowed) {
		s.allowed = allowed
		s.client.SetChannels(allowed)
	}
	return needed
}

func (s *ship) report() shipReport {
	lag := s.client.State().Lag
	// Every node would hear of each change, so only a large one counts.
	if change := (lag - s.lag).Abs(); s.lag == 0 || change > 100*time.Millisecond && change > min(lag, s.lag) {
		s.lag = lag.Round(10 * time.Microsecond)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	r := shipReport{Network: s.network, ID: s.id, State: api.Connecting, Kicked: slices.Sorted(maps.Keys(s.kicked))}
	if s.sunk {
		r.State = api.Sunk
		return r
	}
	if s.nick != "" {
		r.Mask = s.mask
		r.State, r.Nick, r.Lag, r.ChanLimit, r.Expects = api.Connected, s.nick, netcache.Duration(s.lag), s.features.ChanLimit, s.expects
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
		if !planned[key] && p.relief == "" {
			r.Joined = append(r.Joined, p.channel)
		}
	}
	slices.Sort(r.Joined)
	return r
}
