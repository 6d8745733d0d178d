package replay

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
)

// maxBody is how much of an answer is read.
const maxBody = 1 << 20

// A Request is one thing to ask a bot.
type Request struct {
	Route   string // its name in the report, such as "GET /items/:id"
	Method  string // empty to only make a connection
	Target  string
	Host    string
	Header  http.Header
	Body    string
	Address string // HOST:PORT; empty for the port of the bot that is asked
	// Check makes every status from 400 up a failure. Graded is as in judge.Route.
	Check, Graded bool
	// Expect, if set, makes an answer a failure unless its body matches.
	Expect *regexp.Regexp
}

// An outcome is an answer, with what was in it.
type outcome struct {
	judge.Answer
	contentType string
	body        []byte // nil unless it is whole
}

// send asks on a new connection, so that a bot which serves one at a time is never kept waiting.
func send(ctx context.Context, r *Request, port int, limit time.Duration) (o outcome) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	began := time.Now()
	address := cmp.Or(r.Address, net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	conn, err := (&net.Dialer{KeepAlive: -1}).DialContext(ctx, "tcp", address)
	if err == nil {
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		if r.Method != "" {
			err = o.exchange(conn.(*net.TCPConn), r, cmp.Or(r.Host, address))
		}
	}
	o.Took = time.Since(began)
	o.Failed = err != nil || o.Status >= http.StatusInternalServerError || r.Check && o.Status >= http.StatusBadRequest
	return o
}

func (o *outcome) exchange(conn *net.TCPConn, r *Request, host string) error {
	request, err := http.NewRequest(r.Method, "http://bot"+r.Target, strings.NewReader(r.Body))
	if err != nil {
		return err
	}
	request.Host, request.Header = host, r.Header
	if err := request.Write(conn); err != nil {
		return err
	}
	reader := bufio.NewReader(io.LimitReader(conn, 2*maxBody))
	answer, err := http.ReadResponse(reader, request) //nolint:bodyclose // closing it would read it to its end
	for err == nil && answer.StatusCode < http.StatusOK {
		answer, err = http.ReadResponse(reader, request) //nolint:bodyclose // likewise
	}
	if err != nil {
		return err
	}
	o.Status, o.contentType = answer.StatusCode, answer.Header.Get("Content-Type")
	expected := r.Expect == nil || o.Status >= http.StatusBadRequest
	if strings.HasPrefix(o.contentType, "text/event-stream") {
		if !expected && !streams(answer.Body, r.Expect) {
			return errUnexpected
		}
		return nil
	}
	if answer.Close {
		_ = conn.SetLinger(0) // or a bot without SO_REUSEADDR could not get its port back
	}
	body, err := io.ReadAll(io.LimitReader(answer.Body, maxBody))
	if len(body) < maxBody {
		o.body = body
	}
	if !expected && !r.Expect.Match(body) {
		return errUnexpected
	}
	return err
}

var errUnexpected = errors.New("the answer is not what the check expects")

// streams reads a body that has no end until it matches.
func streams(body io.Reader, expect *regexp.Regexp) bool {
	var read []byte
	for piece := make([]byte, 4096); len(read) < maxBody; {
		n, err := body.Read(piece)
		if read = append(read, piece[:n]...); expect.Match(read) || err != nil {
			break
		}
	}
	return expect.Match(read)
}

// Failures sends requests in turn, and counts those that fail.
func Failures(ctx context.Context, requests []Request, port, times int, pause time.Duration) (failed, sent int) {
	for ; sent < times && retry.Sleep(ctx, pause); sent++ {
		if send(ctx, &requests[sent%len(requests)], port, leastPatience).Failed && ctx.Err() == nil {
			failed++
		}
	}
	return failed, sent
}
