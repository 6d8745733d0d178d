package api

import "github.com/bwaa-net/bwaa/netcache"

// Fleet is /fleet: how well the IRC fleet covers its channels. It holds no line of any log.
type Fleet struct {
	Channels int               `json:"channels"`
	Logged   int               `json:"logged"`
	Coverage float64           `json:"coverage"` // from 0 to 1; 0 if there is no fleet
	Lag      netcache.Duration `json:"lag"`      // the worst
	Postgres bool              `json:"postgres"`
	Spooling []netcache.Addr   `json:"spooling"` // the nodes that cannot reach PostgreSQL
	Networks []IRCNetwork      `json:"networks"` // empty if there is no fleet
}

// An IRCNetwork is the fleet on one of them.
type IRCNetwork struct {
	Name        string       `json:"name"`
	Channels    int          `json:"channels"`
	Logged      int          `json:"logged"`
	Connections []Connection `json:"connections"`
	Missing     []Missing    `json:"missing"`
}

// A Connection is one of a live node's.
type Connection struct {
	Node     netcache.Addr     `json:"node"`
	ID       int               `json:"id"`
	State    ConnectionState   `json:"state"`
	Nick     string            `json:"nick"`
	Lag      netcache.Duration `json:"lag"`
	Channels []string          `json:"channels"` // that it logs
}

// A ConnectionState is how a connection stands with its server.
type ConnectionState string

// The states of a connection.
const (
	Connecting ConnectionState = "connecting"
	Connected  ConnectionState = "connected"
	Sunk       ConnectionState = "sunk"
)

// Missing is a channel that is not being logged.
type Missing struct {
	Channel string `json:"channel"`
	Cause   Cause  `json:"cause"`
	Reason  string `json:"reason"` // in words, some of which may be an IRC server's
}

// A Cause is why a channel is not being logged.
type Cause string

// The causes.
const (
	NoRoom  Cause = "no-room" // it did not fit
	Joining Cause = "joining"
	Refused Cause = "refused"
	Kicked  Cause = "kicked"
)
