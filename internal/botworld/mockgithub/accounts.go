package mockgithub

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	gh "github.com/google/go-github/v60/github"
)

const tokenPrefix = "mock-token-of-"

// Token returns an account's token.
func Token(login string) string { return tokenPrefix + strings.ToLower(login) }

type account struct {
	id         int64
	login      string
	permission Permission
	lacks      map[string]bool // fine-grained permissions that its token does not have
	starred    bool
	deleted    bool

	usage  Usage
	reset  time.Time // of the primary limit
	used   int
	writes []time.Time
}

func (a *account) writer() bool { return a.permission == Admin || a.permission == Write }

func (a *account) isApp() bool { return strings.HasSuffix(a.login, "[bot]") }

func (a *account) json() *gh.User {
	if a.deleted {
		return nil
	}
	if a.isApp() {
		return &gh.User{ID: &a.id, Login: &a.login, Type: new("Bot")}
	}
	return &gh.User{ID: &a.id, Login: &a.login, Type: new("User")}
}

// AddUser makes an account, or changes its permission.
func (s *Server) AddUser(login string, p Permission) {
	s.change(func() { s.user(login).permission = p })
}

// user returns an account, making a stranger's if there is none.
func (s *Server) user(login string) *account {
	key := strings.ToLower(login)
	if s.accounts[key] == nil {
		s.accounts[key] = &account{id: s.nextID(), login: login, permission: Read, lacks: map[string]bool{}}
	}
	return s.accounts[key]
}

// DeleteUser deletes an account, and with it its fork. Its login is free again.
func (s *Server) DeleteUser(login string) {
	s.change(func() {
		s.user(login).deleted = true
		delete(s.accounts, strings.ToLower(login))
	})
}

// Withhold takes a fine-grained permission, such as "statuses=write", from an account's token.
func (s *Server) Withhold(login, permission string) {
	s.change(func() { s.user(login).lacks[permission] = true })
}

// Star has an account star the repository.
func (s *Server) Star(login string) { s.change(func() { s.user(login).starred = true }) }

// Limits are what one account may do.
type Limits struct {
	Requests        int // an hour, other than 304s
	WritesPerMinute int
	WritesPerHour   int
}

// RealLimits are github.com's.
var RealLimits = Limits{5000, 80, 500}

// SetLimits changes the limits of every account.
func (s *Server) SetLimits(l Limits) { s.change(func() { s.limits = l }) }

// Usage is what an account has done.
type Usage struct {
	Requests   int
	Quota      int // requests that counted against the primary limit
	Writes     int
	Throttled  int // requests that a rate limit refused
	PeakMinute int // writes
	PeakHour   int
}

// Usage returns what an account has done so far.
func (s *Server) Usage(login string) (u Usage) {
	s.change(func() { u = s.user(login).usage })
	return u
}

// meter refuses a request that is over a limit. Edits and statuses count as content,
// which is the stricter reading of GitHub's rule.
func (s restAPI) meter(c call) *refusal {
	a, at := c.who, time.Now()
	if !at.Before(a.reset) {
		a.reset, a.used = at.Add(time.Hour).Truncate(time.Second), 0
	}
	if a.used >= s.limits.Requests {
		a.usage.Throttled++
		return refuse(http.StatusForbidden, "API rate limit exceeded for user ID "+strconv.FormatInt(a.id, 10)+".")
	}
	if c.Method == http.MethodGet {
		return nil
	}
	a.writes = slices.DeleteFunc(a.writes, func(t time.Time) bool { return at.Sub(t) >= time.Hour })
	recent, _ := slices.BinarySearchFunc(a.writes, at.Add(-time.Minute+1), time.Time.Compare)
	minute, hour := len(a.writes)-recent+1, len(a.writes)+1
	if minute > s.limits.WritesPerMinute || hour > s.limits.WritesPerHour {
		a.usage.Throttled++
		c.header.Set("Retry-After", "60")
		r := refuse(http.StatusForbidden,
			"You have exceeded a secondary rate limit and have been temporarily blocked from content creation.")
		r.URL += "/overview/rate-limits-for-the-rest-api#about-secondary-rate-limits"
		return r
	}
	a.writes = append(a.writes, at)
	a.usage.Writes++
	a.usage.PeakMinute, a.usage.PeakHour = max(a.usage.PeakMinute, minute), max(a.usage.PeakHour, hour)
	return nil
}

// charge counts a request against the primary limit, and says what is left.
func (s restAPI) charge(c call, status int) {
	a := c.who
	a.usage.Requests++
	if status != http.StatusNotModified && a.used < s.limits.Requests {
		a.used++
		a.usage.Quota++
	}
	for name, value := range map[string]int64{
		"Limit": int64(s.limits.Requests), "Used": int64(a.used),
		"Remaining": int64(s.limits.Requests - a.used), "Reset": a.reset.Unix(),
	} {
		c.header.Set("X-Ratelimit-"+name, strconv.FormatInt(value, 10))
	}
	c.header.Set("X-Ratelimit-Resource", "core")
}
