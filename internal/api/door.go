package api

import "github.com/bwaa-net/bwaa/netcache"

// Door is how a node's front door stands, and what has passed it since the node started.
type Door struct {
	Listen      string    `json:"listen"`
	Connections int       `json:"connections"`
	Waiting     int       `json:"waiting"` // requests for which no release is ready
	Refused     uint64    `json:"refused"` // requests and connections that met a limit
	Releases    []Traffic `json:"releases"`
}

// Traffic is what one release has been asked. Its latencies are until the head of the answer.
type Traffic struct {
	Head     netcache.Head     `json:"head"`
	Serving  bool              `json:"serving"` // it gets the new requests
	Open     int               `json:"open"`    // requests and upgraded connections under way
	Requests uint64            `json:"requests"`
	Errors   uint64            `json:"errors"` // a status from 500 up, or no whole answer
	Median   netcache.Duration `json:"median"`
	P99      netcache.Duration `json:"p99"`

	// For the metrics: the sum of the latencies, and how many were within each number of seconds.
	Seconds float64            `json:"-"`
	Within  map[float64]uint64 `json:"-"`
}
