package irc

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// A Login says where a Client connects, and as whom.
type Login struct {
	Server       string `json:"server"` // HOST:PORT
	TLS          bool   `json:"tls"`
	CA           string `json:"ca,omitempty"` // PEM; empty: the system's
	Nick         string `json:"nick"`
	Password     string `json:"password,omitempty"`  // the server's
	SASLUser     string `json:"sasl_user,omitempty"` // empty: no SASL
	SASLPassword string `json:"sasl_password,omitempty"`
	Pace         Pace   `json:"pace"`

	ClientCert       string `json:"client_cert,omitempty"`   // PEM, with its private key
	SASLExternal     bool   `json:"sasl_external,omitempty"` // SASL with that certificate, and no SASLUser
	NickServUser     string `json:"nickserv_user,omitempty"` // empty: Nick
	NickServPassword string `json:"nickserv_password,omitempty"`
}

// Certificates returns what the client shows in the TLS handshake, if anything.
func (l Login) Certificates() ([]tls.Certificate, error) {
	if l.ClientCert == "" {
		return nil, nil
	}
	pair, err := tls.X509KeyPair([]byte(l.ClientCert), []byte(l.ClientCert))
	return []tls.Certificate{pair}, err
}

// mechanism returns the kind of SASL to use, or "" for none.
func (l Login) mechanism() string {
	switch {
	case l.SASLExternal:
		return "EXTERNAL"
	case l.SASLUser != "":
		return "PLAIN"
	}
	return ""
}

// Roots returns the authorities to trust. It is nil for the system's.
func (l Login) Roots() (pool *x509.CertPool, err error) {
	if l.CA != "" {
		if pool = x509.NewCertPool(); !pool.AppendCertsFromPEM([]byte(l.CA)) {
			err = errors.New("it holds no certificate in PEM form")
		}
	}
	return pool, err
}

// Options are a Client's settings.
type Options struct {
	Login
	// Attempts is how many failures in a row sink the client. With 0 it never gives up.
	Attempts int
	// Ahead, if set, returns how many clients on this IP address are to connect before this one.
	Ahead func() int
	// Dial stands in for TCP in tests.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Playback, if set, gets the old lines that a server plays back, and the start and end of each batch.
	Playback func(Message)
}

// A Kind says what an Event is about.
type Kind int

// The kinds of event.
const (
	Ready        Kind = iota // the server has welcomed the client, and stated its features; a reason is a warning
	Renamed                  // the client's nick or host has changed
	Joined                   // its own JOIN has come back
	Parted                   // it has left a channel
	Kicked                   // and will not go back there
	Refused                  // a channel is closed to it for now
	Disconnected             // a connection, or an attempt at one, has ended; without a reason if Run is ending
	Heard                    // a message that the protocol defines, and that is none of the above
	Unknown                  // any other line
)

// An Event is something that happened to a Client.
type Event struct {
	Kind    Kind
	Channel string // as given to SetChannels
	Reason  string
	Message Message
}

// State is what a Client knows of its present connection.
type State struct {
	Features
	Self Source        // as others see it; only a nick until it has joined a channel
	Lag  time.Duration // of the last ping, or of the one that is overdue
	// Shared says that all connections with this login are one user, with one nick and one set of channels.
	Shared bool
	// Twitch shows others' joins late, and in large channels not at all.
	Twitch bool
}

// ErrSunk is wrapped by the error of a Client that has given up.
var ErrSunk = errors.New("could not reconnect")

// A Client is one user on one IRC network. It is safe for concurrent use.
type Client struct {
	opts    Options
	handle  func(Event)
	changed retry.Bell // the channels are not what they should be

	mu      sync.Mutex
	wanted  []string
	keys    map[string]string // by the names in wanted
	joins   []time.Time       // the latest, where the server limits them
	kicked  map[string]bool   // of the wanted
	session *session          // nil between connections
	nickLen int               // as an earlier connection found it
}

// New returns a Client that has not connected. Handle gets the events one at a time, in
// the server's order. Nothing is read while it runs, and it may call any method but Say.
func New(opts Options, handle func(Event)) *Client {
	if opts.Dial == nil {
		opts.Dial = new(net.Dialer).DialContext
	}
	return &Client{opts: opts, handle: handle, changed: retry.NewBell(), kicked: map[string]bool{}}
}

// SetChannels has the client join these channels and leave the others. A channel from
// which it was kicked is joined again only after a call that leaves it out.
func (c *Client) SetChannels(channels []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.wanted = slices.Clone(channels)
	for name := range c.kicked {
		if !slices.Contains(channels, name) {
			delete(c.kicked, name)
		}
	}
	c.changed.Ring()
}

// SetKeys gives the keys of the channels that have one, by their names as in SetChannels.
func (c *Client) SetKeys(keys map[string]string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !maps.Equal(c.keys, keys) {
		c.keys = maps.Clone(keys)
		c.changed.Ring()
	}
}

// State returns the zero State between connections.
func (c *Client) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.session
	if s == nil {
		return State{}
	}
	state := s.State
	if !s.pinged.IsZero() {
		state.Lag = max(state.Lag, time.Since(s.pinged))
	}
	return state
}

// Run keeps the client connected. It returns nil when ctx ends, or else ErrSunk.
func (c *Client) Run(ctx context.Context) error {
	backoff := retry.Backoff{Min: time.Second, Max: time.Minute}
	patience := retry.Backoff{Min: throttledGap, Max: 5 * time.Minute}
	for failures, gap := 0, dialGap; ; {
		if c.opts.Ahead != nil && !retry.Sleep(ctx, time.Duration(c.opts.Ahead())*gap) {
			return nil
		}
		joined, err := c.connect(ctx)
		if ctx.Err() != nil {
			c.handle(Event{Kind: Disconnected})
			return nil //nolint:nilerr // it was asked to stop
		}
		c.handle(Event{Kind: Disconnected, Reason: err.Error()})
		// A welcome proves little: a server may well welcome a client and then throw it out.
		throttled := errors.Is(err, errThrottled)
		if joined {
			failures, gap = 0, dialGap
			backoff.Reset()
			patience.Reset()
		} else if !throttled {
			failures++
		}
		if c.opts.Attempts > 0 && failures >= c.opts.Attempts {
			return fmt.Errorf("%w in %d attempts: %w", ErrSunk, failures, err)
		}
		wait := &backoff
		if throttled || errors.Is(err, errHungUp) {
			wait, gap = &patience, throttledGap
		}
		if !wait.Wait(ctx) {
			return nil
		}
	}
}

// Say waits until the pace allows another line, and only then asks compose for its text,
// which must fit in the given number of bytes. It sends nothing if that text is empty.
func (c *Client) Say(ctx context.Context, target string, compose func(room int) string) error {
	return c.send(ctx, "PRIVMSG", target, compose)
}

// Notice is Say for a line that no program may answer.
func (c *Client) Notice(ctx context.Context, target string, compose func(room int) string) error {
	return c.send(ctx, "NOTICE", target, compose)
}

func (c *Client) send(ctx context.Context, verb, target string, compose func(room int) string) error {
	c.mu.Lock()
	s := c.session
	c.mu.Unlock()
	if s == nil {
		return errors.New("not connected to " + c.opts.Server)
	}
	return s.wire.paced(ctx, func() (string, error) {
		// The server puts the sender in front of the line, and cuts what is then too long.
		const longestHost = 63
		nick, user, host := c.State().Self.Split()
		sender := len(nick) + len("!@") + cmp.Or(len(user), 1+len(username)) + cmp.Or(len(host), longestHost)
		text := compose(MaxLine - len(": PRIVMSG  :\r\n") - sender - len(target))
		if text == "" {
			return "", nil
		}
		return encode(verb, target, text)
	})
}
