package chat

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strings"
	"time"

	"github.com/bwmarrin/discordgo"
	"github.com/gorilla/websocket"
)

// The gateway's operations.
const (
	opDispatch       = 0
	opHeartbeat      = 1
	opIdentify       = 2
	opResume         = 6
	opReconnect      = 7
	opInvalidSession = 9
	opHello          = 10
	opAck            = 11
)

const (
	maxFrame   = 64 << 20        // a guild comes in one
	ackTimeout = 5 * time.Second // of silence after a heartbeat
	maxResumes = 5               // that may fail in a row before the session is given up

	intents = discordgo.IntentGuilds | discordgo.IntentGuildMessages |
		discordgo.IntentDirectMessages | discordgo.IntentMessageContent
)

// A refusal is an answer after which Discord wants no further attempt.
type refusal string

func (r refusal) Error() string { return string(r) }

const badToken refusal = "Discord does not accept chat.discord.token"

// refusals are the close codes that mean stop.
var refusals = map[int]refusal{
	4004: badToken,
	4010: "Discord does not accept the shard",
	4011: "the bot is in so many guilds that Discord requires sharding, which bwaa does not do",
	4012: "Discord no longer serves this version of its gateway, so bwaa needs an upgrade",
	4013: "Discord does not know the intents that bwaa asks for",
	4014: "the application lacks the Message Content intent; switch it on in Discord's developer portal",
}

var (
	errReconnect      = errors.New("the gateway asks for a new connection")
	errInvalidSession = errors.New("the gateway has turned the session down")
	errNoAck          = errors.New("the gateway did not answer a heartbeat")
)

type frame struct {
	Op   int             `json:"op"`
	Type string          `json:"t,omitempty"`
	Seq  int64           `json:"s,omitempty"`
	Data json.RawMessage `json:"d"`
}

// A gateway is a session on Discord's event stream, which outlasts its connections. The client in
// discordgo will not do: it hides close codes, identifies when it pleases, resumes at the wrong
// address, and waits five heartbeats for a dead connection.
type gateway struct {
	token string
	url   string // where sessions start

	id, resumeURL string // empty without a session
	seq           int64
	dials         int // since the session was last live
	resumes       int // likewise
}

func (g *gateway) resumable() bool { return g.id != "" && g.resumes < maxResumes }

// attend runs one connection, which resumes the session if it can. It calls identified after it has
// asked for a new one, and handle for each event in order.
func (g *gateway) attend(ctx context.Context, identified func(), handle func(frame)) error {
	url := g.url
	if !g.resumable() {
		*g = gateway{token: g.token, url: g.url}
	} else if g.dials++; g.resumeURL != "" && g.dials <= maxResumes/2 { // after which that host may be gone
		url = g.resumeURL
	}
	dialer := websocket.Dialer{Proxy: http.ProxyFromEnvironment, HandshakeTimeout: discordTimeout}
	url = strings.TrimSuffix(url, "/") + "/?encoding=json&v=" + discordgo.APIVersion
	conn, _, err := dialer.DialContext(ctx, url, nil) //nolint:bodyclose // the library says that it need not be
	if err != nil {
		return err
	}
	// Without a close frame, the session stays open to a resume.
	defer conn.Close()
	conn.SetReadLimit(maxFrame)
	err = (&connection{gateway: g, conn: conn, identified: identified, handle: handle}).serve(ctx)
	if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
		if why, stop := refusals[closed.Code]; stop {
			return fmt.Errorf("%w (close code %d)", why, closed.Code)
		}
		if closed.Code == 4003 || closed.Code == 4007 || closed.Code == 4009 { // the session is gone
			g.id = ""
		}
	}
	return err
}

// A connection is one socket to the gateway.
type connection struct {
	*gateway
	conn       *websocket.Conn
	identified func()
	handle     func(frame)

	interval           time.Duration
	unacked            bool
	slow, beat, silent *time.Timer
}

func (c *connection) serve(ctx context.Context) (err error) {
	frames, failed, done := make(chan frame), make(chan error, 1), make(chan struct{})
	defer close(done)
	go c.read(frames, failed, done)
	c.slow, c.beat, c.silent = time.NewTimer(discordTimeout), time.NewTimer(0), time.NewTimer(0)
	c.beat.Stop()
	c.silent.Stop()
	for err == nil {
		select {
		case f := <-frames:
			err = c.receive(f)
		case <-c.beat.C:
			if c.unacked {
				return errNoAck
			}
			c.unacked = true
			c.beat.Reset(c.interval)
			c.silent.Reset(ackTimeout)
			err = c.heartbeat()
		case <-c.silent.C:
			return errNoAck
		case <-c.slow.C:
			return fmt.Errorf("the gateway was not ready in %v", discordTimeout)
		case err = <-failed:
		case <-ctx.Done():
			bye := websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")
			_ = c.conn.WriteControl(websocket.CloseMessage, bye, time.Now().Add(time.Second)) // a courtesy
			return ctx.Err()
		}
	}
	return err
}

func (c *connection) read(frames chan<- frame, failed chan<- error, done <-chan struct{}) {
	for {
		var f frame
		if err := c.conn.ReadJSON(&f); err != nil {
			failed <- err
			return
		}
		select {
		case frames <- f:
		case <-done:
			return
		}
	}
}

func (c *connection) receive(f frame) error {
	if c.unacked { // the answer may be behind many events
		c.silent.Reset(ackTimeout)
	}
	switch f.Op {
	case opHello:
		return c.greet(f.Data)
	case opHeartbeat:
		return c.heartbeat()
	case opAck:
		c.unacked = false
		c.silent.Stop()
	case opReconnect:
		return errReconnect
	case opInvalidSession:
		if string(f.Data) != "true" {
			c.id = ""
		}
		return errInvalidSession
	case opDispatch:
		c.dispatch(f)
	}
	return nil
}

func (c *connection) dispatch(f frame) {
	if f.Type == "READY" {
		ready := decode[struct {
			ID  string `json:"session_id"`
			URL string `json:"resume_gateway_url"`
		}](f.Data)
		c.id, c.resumeURL = ready.ID, ready.URL
	}
	if f.Type == "READY" || f.Type == "RESUMED" {
		c.dials, c.resumes = 0, 0
		c.slow.Stop()
	}
	c.seq = max(c.seq, f.Seq)
	c.handle(f)
}

func (c *connection) greet(hello json.RawMessage) error {
	ms := decode[struct {
		Interval float64 `json:"heartbeat_interval"`
	}](hello).Interval
	if ms < 1 || ms > float64(time.Hour.Milliseconds()) {
		return fmt.Errorf("the gateway asks for a heartbeat every %v ms", ms)
	}
	c.interval = time.Duration(ms) * time.Millisecond
	c.beat.Reset(rand.N(c.interval))
	if c.id != "" {
		c.resumes++
		return send(c.conn, opResume, struct {
			Token string `json:"token"`
			ID    string `json:"session_id"`
			Seq   int64  `json:"seq"`
		}{c.token, c.id, c.seq})
	}
	defer c.identified()
	return send(c.conn, opIdentify, struct {
		Token      string                       `json:"token"`
		Intents    discordgo.Intent             `json:"intents"`
		Properties discordgo.IdentifyProperties `json:"properties"`
	}{c.token, intents, discordgo.IdentifyProperties{OS: runtime.GOOS, Browser: "bwaa", Device: "bwaa"}})
}

func (c *connection) heartbeat() error {
	var seq *int64 // null before the first event
	if c.seq > 0 {
		seq = &c.seq
	}
	return send(c.conn, opHeartbeat, seq)
}

func send[T any](conn *websocket.Conn, op int, data T) error {
	raw, _ := json.Marshal(data)                          // plain data
	_ = conn.SetWriteDeadline(time.Now().Add(ackTimeout)) // it has no failure
	return conn.WriteJSON(frame{Op: op, Data: raw})
}

// decode reads what it can: a field whose type Discord has changed must not cost the whole event.
func decode[T any](data []byte) *T {
	value := new(T)
	_ = json.Unmarshal(data, value)
	return value
}
