// Package api holds the JSON of a node's pages, for the node that writes it and for the
// commands and tests that read it. A field here is a promise.
package api

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/netcache"
)

// Netinit is /netinit: who a node is, and how it came to be that.
type Netinit struct {
	ID           string            `json:"id"`
	Addr         netcache.Addr     `json:"addr"`
	Role         netcache.Role     `json:"role"`
	Head         netcache.Head     `json:"head"`
	Rank         *int              `json:"rank"`
	User         string            `json:"user"`
	Repo         string            `json:"repo"`
	Sloth        netcache.Duration `json:"sloth"`
	Healthy      bool              `json:"healthy"`
	Warnings     []health.Warning  `json:"warnings"`
	Behaviors    []Behavior        `json:"behaviors"`
	Interactions []Interaction     `json:"interactions"`
	Snapshot     Snapshot          `json:"snapshot"`
	Door         *Door             `json:"door,omitempty"` // nil without bot.serve
}

// A Behavior is one step of a node's network init.
type Behavior struct {
	At   time.Time `json:"at"`
	Name string    `json:"name"`
}

// An Interaction is one exchange with another node, other than a routine heartbeat.
type Interaction struct {
	At   time.Time     `json:"at"`
	Peer netcache.Addr `json:"peer"`
	What string        `json:"what"`
	OK   bool          `json:"ok"`
}

// A Snapshot is the whole network.
type Snapshot struct {
	Version uint64  `json:"version"`
	Bots    []Bot   `json:"bots"`
	Classes []Class `json:"classes"`
}

// A Bot is one member.
type Bot struct {
	ID      string            `json:"id"`
	Addr    netcache.Addr     `json:"addr"`
	Head    netcache.Head     `json:"head"`
	Role    netcache.Role     `json:"role"`
	User    string            `json:"user"`
	Rank    *int              `json:"rank"`
	Healthy bool              `json:"healthy"`
	Sloth   netcache.Duration `json:"sloth"`
	Job     netcache.JobKind  `json:"job,omitempty"`
	// Watching says that its release is new enough to be rolled back if it breaks.
	Watching bool `json:"watching,omitempty"`
	// Singleton is Active or Standby for a bot that must run once.
	Singleton string `json:"singleton,omitempty"`
}

// The values of Bot.Singleton.
const (
	Active  = "active"
	Standby = "standby"
)

// A Class is the bots on one HEAD.
type Class struct {
	Head       netcache.Head   `json:"head"`
	Dispatcher *netcache.Addr  `json:"dispatcher"`
	Bots       []netcache.Addr `json:"bots"`
	Behind     *int            `json:"behind"` // commits behind the tip; nil off the base branch
}

// Netcache is /netcache: what a node knows of the others.
type Netcache struct {
	Bots      []Bot                    `json:"bots"`
	Class     Class                    `json:"class"`
	PRaction  map[string]netcache.Head `json:"praction"`
	Pulls     []Pull                   `json:"pulls"`
	Queue     []string                 `json:"queue"` // IDs of the home class's queued trials, next first
	Trials    []netcache.Trial         `json:"trials"`
	Decisions []Decision               `json:"decisions"`
	Rollout   Rollout                  `json:"rollout"`
	Deltas    []Delta                  `json:"deltas"`
}

// A Pull is an open pull request.
type Pull struct {
	netcache.PullRef
	Title  string `json:"title"`
	Author string `json:"author"`
}

// Health is /healthz.
type Health struct {
	Healthy  bool             `json:"healthy"`
	Role     netcache.Role    `json:"role"`
	Warnings []health.Warning `json:"warnings"`
}

// A Decision is one bot's answer to a commit that it could move to.
type Decision struct {
	Addr netcache.Addr `json:"addr"`
	netcache.Decision
}

// Rollout is where the base branch and the waves stand.
type Rollout struct {
	Branch string        `json:"branch"`
	Tip    netcache.Head `json:"tip"`
	Target netcache.Head `json:"target"`
	Home   netcache.Head `json:"home"`
	Paused bool          `json:"paused"`
	Halted string        `json:"halted"`
}

// A Delta is one change to the network cache.
type Delta struct {
	Version uint64    `json:"version"`
	At      time.Time `json:"at"`
	Kind    string    `json:"kind"`
	Note    string    `json:"note"`
}

// client goes straight to a node, past any proxy in the environment.
var client = &http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{IdleConnTimeout: time.Second}}

// Get reads one of a node's pages.
func Get[T any](ctx context.Context, addr netcache.Addr, path string) (page T, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+string(addr)+path, nil)
	if err != nil {
		return page, err
	}
	resp, err := client.Do(req)
	if err != nil {
		return page, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		var problem struct{ Error string }
		if json.NewDecoder(resp.Body).Decode(&problem) == nil && resp.StatusCode == http.StatusServiceUnavailable {
			return page, fmt.Errorf("%s answered %s: %.500q", req.URL, resp.Status, problem.Error)
		}
		return page, fmt.Errorf("%s answered %s", req.URL, resp.Status)
	}
	err = json.NewDecoder(resp.Body).Decode(&page)
	return page, err
}
