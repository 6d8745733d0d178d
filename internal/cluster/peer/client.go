package peer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

const dialTimeout = 10 * time.Second

// A Client calls other nodes. It is safe for concurrent use.
type Client struct {
	id     *Identity
	from   netcache.Addr
	secret string
	pool   *http.Transport
}

type targetKey struct{}

// NewClient returns a Client for the node with that identity and address.
func NewClient(id *Identity, from netcache.Addr, secret string) *Client {
	c := &Client{id: id, from: from, secret: secret}
	c.pool = &http.Transport{
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return c.Dial(ctx, ctx.Value(targetKey{}).(Target))
		},
		IdleConnTimeout:    10 * time.Second,
		DisableCompression: true,
	}
	return c
}

// Close drops the idle connections.
func (c *Client) Close() { c.pool.CloseIdleConnections() }

// Dial connects to a node, and checks its key unless to.Key is empty.
func (c *Client) Dial(ctx context.Context, to Target, protocols ...string) (*tls.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	dialer := tls.Dialer{Config: &tls.Config{
		Certificates:       []tls.Certificate{c.id.cert},
		MinVersion:         tls.VersionTLS13,
		NextProtos:         protocols,
		InsecureSkipVerify: true, //nolint:gosec // the key is checked below, in place of a chain
		VerifyConnection: func(state tls.ConnectionState) error {
			if key := KeyOf(&state); key == "" || to.Key != "" && key != to.Key {
				return Errorf(WrongKey, "%s has another key than the one known for it", to.Addr)
			}
			return nil
		},
	}}
	conn, err := dialer.DialContext(ctx, "tcp", string(to.Addr))
	if err != nil {
		return nil, err
	}
	return conn.(*tls.Conn), nil
}

// Call sends a request to a node whose key is known, and decodes its reply.
func (c *Client) Call(ctx context.Context, to Target, op string, request, reply any) error {
	if to.Key == "" {
		return Errorf(WrongKey, "no key is known for %s", to.Addr)
	}
	req, err := c.newRequest(context.WithValue(ctx, targetKey{}, to), to, op, request)
	if err != nil {
		return err
	}
	resp, err := c.pool.RoundTrip(req)
	if err != nil {
		return err
	}
	return decode(resp, to.Addr, reply)
}

// Introduce is Call for a node that may not know this one: it proves the secret.
// If to.Key is empty the other side must prove it too. It returns that side's key.
func (c *Client) Introduce(ctx context.Context, to Target, op string, request, reply any) (netcache.Key, error) {
	conn, err := c.Dial(ctx, to)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	state := conn.ConnectionState()
	req, err := c.newRequest(ctx, to, op, request)
	if err != nil {
		return "", err
	}
	req.Header.Set(proofHeader, proof(&state, c.secret, "joiner"))
	once := &http.Transport{
		DialTLSContext:    func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		DisableKeepAlives: true,
	}
	resp, err := once.RoundTrip(req)
	if err != nil {
		return "", err
	}
	proof := resp.Header.Get(proofHeader)
	if resp.StatusCode == http.StatusOK && to.Key == "" && !proves(proof, &state, c.secret, "clerk") {
		stranger := Errorf(Stranger, "%s does not know this node's network.secret", to.Addr)
		return "", errors.Join(stranger, resp.Body.Close())
	}
	return KeyOf(&state), decode(resp, to.Addr, reply)
}

func (c *Client) newRequest(ctx context.Context, to Target, op string, request any) (*http.Request, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	// The pool is keyed by host, so the host stands for the address and the key together.
	pair := sha256.Sum256([]byte(string(to.Addr) + " " + string(to.Key)))
	u := url.URL{Scheme: "https", Host: fmt.Sprintf("%x", pair[:16]), Path: Path + op}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, u.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Host = string(to.Addr)
	req.Header = http.Header{
		protocolHeader:    {Protocol},
		fromHeader:        {string(c.from)},
		"User-Agent":      {""},
		"Idempotency-Key": nil, // not sent, but lets net/http retry on a connection that had gone stale
	}
	return req, nil
}

func decode(resp *http.Response, from netcache.Addr, reply any) error {
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxReply+1))
	if err != nil {
		return err
	}
	if len(body) > maxReply {
		return Errorf(Failed, "the reply of %s is over the limit of %d MiB", from, maxReply>>20)
	}
	if theirs := resp.Header.Get(protocolHeader); theirs != Protocol {
		return mismatch(string(from), theirs)
	}
	if resp.StatusCode == http.StatusOK {
		return json.Unmarshal(body, reply)
	}
	refusal := &Error{}
	if json.Unmarshal(body, refusal) != nil || refusal.Code == "" {
		return Errorf(Failed, "%s answered with status %d", from, resp.StatusCode)
	}
	refusal.Message = clip.Line(refusal.Message, 1000)
	return refusal
}

func mismatch(who, theirs string) *Error {
	return Errorf(Mismatch,
		"%s speaks peer protocol %.10q and this node speaks %q; run the same release of bwaa on both",
		who, theirs, Protocol)
}

// Died reports whether addr refuses connections, which shows that no node is there; silence
// shows nothing. A dying process may close its connections a moment before its port, so it
// looks a few times.
func (c *Client) Died(ctx context.Context, addr netcache.Addr) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for _, pause := range []time.Duration{0, 2 * time.Millisecond, 20 * time.Millisecond, 100 * time.Millisecond} {
		if retry.Sleep(ctx, pause) && refuses(ctx, addr) {
			return true
		}
	}
	return false
}

func refuses(ctx context.Context, addr netcache.Addr) bool {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", string(addr))
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
