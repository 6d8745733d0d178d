// Package protocol is what nodes say to each other: the operations, who may call each, and the
// router that serves and sends them.
package protocol

import (
	"time"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// An Op is one operation of the peer protocol, with its request and its reply.
type Op[Request, Reply any] struct {
	Name    string
	Routine bool // too frequent to list among the interactions
}

// The operations.
var (
	Ping     = Op[struct{}, control.Pong]{string(control.Ping), true}
	CallBack = Op[struct{}, struct{}]{Name: string(control.CallBack)}
	Follow   = Op[FollowRequest, FollowReply]{"follow", true}
	CheckIn  = Op[CheckInRequest, CheckInReply]{Name: "check-in"}

	// Requests to the clerk. Each is answered with news, so that the caller sees its effect.
	Sync       = Op[Petition[struct{}], netcache.News]{Name: "snapshot"}
	Assign     = Op[Petition[netcache.Assign], netcache.News]{Name: "dispatch"}
	Transition = Op[Petition[netcache.Transition], netcache.News]{Name: "head-transition"}
	Begin      = Op[Petition[string], netcache.News]{Name: "begin"}
	Gone       = Op[Petition[netcache.Addr], netcache.News]{Name: "gone"}
	Judge      = Op[Petition[[]netcache.Decision], netcache.News]{Name: "decision"}
	Record     = Op[Petition[netcache.Record], netcache.News]{Name: "record"}
	Nudge      = Op[Petition[int], netcache.News]{Name: "webhook"}

	// A tester's head transition, on its way through its dispatcher.
	Relay = Op[netcache.Transition, struct{}]{Name: "relay-transition"}
)

// A FollowRequest asks for news, and is the heartbeat in both directions.
type FollowRequest struct {
	Since netcache.Version `json:"since"`
	Wait  time.Duration    `json:"wait"`            // how long the reply may be held while there is none
	Hold  time.Duration    `json:"hold,omitempty"`  // and while there is only routine news
	Order *sloth.Order     `json:"order,omitempty"` // the class order that the caller has
	Lost  bool             `json:"lost,omitempty"`  // the caller cannot reach its dispatcher
}

// A FollowReply is the news that a FollowRequest asked for.
type FollowReply struct {
	netcache.News
	// this node cannot vouch that its news is all, so the caller must ask the clerk
	Gap   bool         `json:"gap,omitempty"`
	Order *sloth.Order `json:"order,omitempty"`
}

// A CheckInRequest tells the clerk how a node stands.
type CheckInRequest struct {
	Since   netcache.Version `json:"since"`
	User    string           `json:"user"`
	Release netcache.Release `json:"release"`
	Status  netcache.Status  `json:"status"`
	Reinit  bool             `json:"reinit,omitempty"`
	Rank    int              `json:"rank,omitempty"` // that it last held
	Report  *netcache.Report `json:"report,omitempty"`
	Voters  []netcache.Key   `json:"voters,omitempty"` // of a deputy's council

	Condition netcache.Condition `json:"condition,omitzero"`
	Late      []netcache.Report  `json:"late,omitempty"`
}

// A CheckInReply has the role that the node is given, among its news.
type CheckInReply struct {
	netcache.News
	Level int `json:"level,omitempty"` // the clerk's netcache.Level
}

// A Petition is a request to the clerk, from a node whose cache is at the version Since.
type Petition[T any] struct {
	Since netcache.Version `json:"since"`
	What  T                `json:"what"`
}
