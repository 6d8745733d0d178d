package irc

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

const (
	dialTimeout  = 15 * time.Second
	writeTimeout = 30 * time.Second
	// A line from this size on counts twice, since servers limit bytes as well as lines.
	longLine = MaxLine / 2
)

// A Pace is how fast a client may send. The zero Pace is no limit.
type Pace struct {
	Burst int           `json:"burst"` // lines at once
	Every time.Duration `json:"every"` // and then one in this time
}

// A wire carries lines. One goroutine reads, and any may write.
type wire struct {
	conn   net.Conn
	reader *bufio.Reader
	pace   Pace
	next   chan struct{} // held by the paced writer that goes next; guards paidAt
	paidAt time.Time     // when the server will have forgotten the lines so far
}

func dial(ctx context.Context, opts Options) (*wire, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	roots, err := opts.Roots()
	if err != nil {
		return nil, err
	}
	certs, err := opts.Certificates()
	if err != nil {
		return nil, err
	}
	conn, err := opts.Dial(ctx, "tcp", opts.Server)
	if err != nil {
		return nil, err
	}
	if opts.TLS {
		host, _, _ := net.SplitHostPort(opts.Server) // it has just been dialled
		secure := tls.Client(conn, &tls.Config{
			ServerName: host, RootCAs: roots, MinVersion: tls.VersionTLS12,
			// Go would hold back a self-signed certificate from a server that names the authorities it knows.
			GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
				if len(certs) == 0 {
					return new(tls.Certificate), nil
				}
				return &certs[0], nil
			},
		})
		if err := secure.HandshakeContext(ctx); err != nil {
			return nil, errors.Join(handshakeFailed(err), conn.Close())
		}
		conn = secure
	}
	reader := bufio.NewReaderSize(conn, maxTags+MaxLine)
	return &wire{conn: conn, reader: reader, pace: opts.Pace, next: make(chan struct{}, 1)}, nil
}

// read returns the next line. Of one that is too long it returns the start.
func (w *wire) read() (string, error) {
	raw, err := w.reader.ReadSlice('\n')
	line := string(bytes.TrimRight(raw, "\r\n"))
	for errors.Is(err, bufio.ErrBufferFull) {
		_, err = w.reader.ReadSlice('\n')
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("the server closed the connection")
	}
	return line, err
}

// send is for the lines that cannot wait: those of registration, PING and PONG.
func (w *wire) send(verb string, params ...string) error {
	line, err := encode(verb, params...)
	if err != nil {
		return err
	}
	return w.write(line)
}

// sendAll is send in one write. A second write to a server that has hung up would fail
// before its last words are read.
func (w *wire) sendAll(messages []Message) error {
	var lines strings.Builder
	for _, m := range messages {
		line, err := encode(m.Verb, m.Params...)
		if err != nil {
			return err
		}
		lines.WriteString(line)
	}
	if lines.Len() == 0 {
		return nil
	}
	return w.write(lines.String())
}

func (w *wire) write(line string) error {
	_ = w.conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // the write reports a closed connection
	_, err := io.WriteString(w.conn, line)
	if err != nil {
		_ = w.conn.Close() // half a line may have left
	}
	return err
}

// paced waits until a line may leave, and then writes the one that compose returns, if any.
func (w *wire) paced(ctx context.Context, compose func() (string, error)) error {
	select {
	case w.next <- struct{}{}:
		defer func() { <-w.next }()
	case <-ctx.Done():
		return ctx.Err()
	}
	credit := time.Duration(w.pace.Burst-1) * w.pace.Every
	if wait := time.Until(w.paidAt.Add(-credit)); wait > 0 && !retry.Sleep(ctx, wait) {
		return ctx.Err()
	}
	line, err := compose()
	if line == "" {
		return err
	}
	if now := time.Now(); w.paidAt.Before(now) {
		w.paidAt = now
	}
	if w.paidAt = w.paidAt.Add(w.pace.Every); len(line) >= longLine {
		w.paidAt = w.paidAt.Add(w.pace.Every)
	}
	return w.write(line)
}
