package door

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

const (
	// patience is how long a test waits for what must happen. Only a failing test waits that long.
	patience = 20 * time.Second
	// brief is the value of a limit that a test means to run into.
	brief = 200 * time.Millisecond

	get = "GET / HTTP/1.1\r\nHost: bot\r\n\r\n"
	ok  = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
)

// A rig is an open door. When its test ends, it checks that every count has gone back to 0.
type rig struct {
	*Door
	t      *testing.T
	secure bool
	client *http.Client // speaks HTTP/2 if the door has TLS
	conns  []net.Conn
}

type option func(*limits, *Settings)

func listen(t *testing.T) *net.TCPListener {
	socket := testenv.Must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func portOf(l net.Listener) int { return l.Addr().(*net.TCPAddr).Port }

func newRig(t *testing.T, options ...option) *rig {
	l, s := limits{256, 64, time.Hour, time.Hour, time.Hour, time.Hour, 1 << 40}, &Settings{}
	for _, o := range options {
		o(&l, s)
	}
	log := slog.New(slog.DiscardHandler)
	r := &rig{Door: open(listen(t), s, l, log, health.NewBoard(log, redact.New())), t: t, secure: s.certificate != nil}
	r.client = &http.Client{Timeout: patience, Transport: &http.Transport{
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, ForceAttemptHTTP2: true, MaxIdleConnsPerHost: 16,
	}}
	return r
}

func (r *rig) end() {
	for _, c := range r.conns {
		_ = c.Close()
	}
	r.await("every count is 0", func() bool {
		r.client.CloseIdleConnections()
		status := r.Status()
		sum := status.Connections + status.Waiting + int(r.open.Load()) + int(r.listener.largeHeaders.Load())
		for _, release := range status.Releases {
			sum += release.Open
		}
		return sum == 0
	})
	testenv.OK(r.t, r.Close(context.Background()))
}

// bot starts one, which gets no requests yet.
func (r *rig) bot(handler http.HandlerFunc) *Backend {
	server := httptest.NewServer(handler)
	r.t.Cleanup(server.Close)
	return r.Backend("release", portOf(server.Listener))
}

// empty returns a door that has no release.
func empty(t *testing.T, options ...option) *rig {
	r := newRig(t, options...)
	t.Cleanup(r.end)
	return r
}

func serving(t *testing.T, handler http.HandlerFunc, options ...option) *rig {
	r := newRig(t, options...)
	r.bot(handler).Serve()
	t.Cleanup(r.end)
	return r
}

// scripted returns a door whose bot's part the test plays, on the connections that accept returns.
func scripted(t *testing.T, options ...option) (r *rig, accept func() *wire) {
	r, socket := empty(t, options...), listen(t)
	r.Backend("release", portOf(socket)).Serve()
	return r, func() *wire {
		testenv.OK(t, socket.SetDeadline(time.Now().Add(patience)))
		return r.wire(testenv.Must(socket.Accept()))
	}
}

func hello(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "hello") }

func (r *rig) await(what string, holds func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("it never came true that %s: %+v", what, r.Status())
		}
	}
}

func (r *rig) awaitWaiting(n int) {
	r.t.Helper()
	r.await(fmt.Sprint(n, " requests wait"), func() bool { return r.Status().Waiting == n })
}

// counted waits until no request is under way, and checks the release's counts.
func (r *rig) counted(requests, errors uint64) {
	r.t.Helper()
	r.await("no request is open", func() bool { return r.open.Load() == 0 })
	got := r.Status().Releases[0]
	equal(r.t, [2]uint64{got.Requests, got.Errors}, [2]uint64{requests, errors})
}

func (r *rig) url() string {
	if r.secure {
		return "https://" + r.address
	}
	return "http://" + r.address
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %#v, want %#v", got, want)
	}
}

// A wire is a connection on which a test sends exact bytes.
type wire struct {
	net.Conn
	t  *testing.T
	in *bufio.Reader
}

func (r *rig) wire(c net.Conn) *wire {
	testenv.OK(r.t, c.SetDeadline(time.Now().Add(patience)))
	r.conns = append(r.conns, c)
	return &wire{c, r.t, bufio.NewReader(c)}
}

// dial connects to the door for HTTP/1, and sends some text.
func (r *rig) dial(text string) *wire {
	c := testenv.Must(net.Dial("tcp", r.address))
	if r.secure {
		c = tls.Client(c, &tls.Config{InsecureSkipVerify: true})
	}
	return r.wire(c).send(text)
}

func (w *wire) send(text string) *wire {
	w.t.Helper()
	_, err := io.WriteString(w, text)
	testenv.OK(w.t, err)
	return w
}

// head reads up to the empty line.
func (w *wire) head() (text string) {
	w.t.Helper()
	for !strings.HasSuffix(text, "\r\n\r\n") {
		line, err := w.in.ReadString('\n')
		testenv.OK(w.t, err)
		text += line
	}
	return text
}

// asked reads a request's head.
func (w *wire) asked() *wire {
	w.t.Helper()
	w.head()
	return w
}

func (w *wire) request() *http.Request { return testenv.Must(http.ReadRequest(w.in)) }

// A reply is an answer that has been read to its end.
type reply struct {
	*http.Response
	text string
	err  error // of reading the body
}

func readReply(answer *http.Response, err error) reply {
	if err != nil {
		return reply{Response: &http.Response{}, err: err}
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	return reply{answer, string(text), err}
}

func (w *wire) reply(status int) reply {
	w.t.Helper()
	got := readReply(http.ReadResponse(w.in, nil))
	testenv.OK(w.t, got.err)
	equal(w.t, got.StatusCode, status)
	return got
}

// closed reads until the other side ends the connection.
func (w *wire) closed() {
	w.t.Helper()
	if _, err := io.Copy(io.Discard, w.in); os.IsTimeout(err) {
		w.t.Fatal("the connection stays open")
	}
}

func expect(t *testing.T, from io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(from, got)
	testenv.OK(t, err)
	equal(t, string(got), want)
}

func post(length int) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nHost: bot\r\nContent-Length: %d\r\n\r\n", length)
}

// eachProtocol runs a test with HTTP/1.1 in the clear, and with HTTP/2 over TLS.
func eachProtocol(t *testing.T, test func(*testing.T, option)) {
	t.Parallel()
	t.Run("plain", func(t *testing.T) { test(t, func(*limits, *Settings) {}) })
	t.Run("TLS", func(t *testing.T) { test(t, withTLS(t)) })
}
