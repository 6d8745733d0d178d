package door

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

// maxInterim bounds the informational answers before the real one.
const maxInterim = 16

// An exchange is one request and its answer.
type exchange struct {
	door    *Door
	w       http.ResponseWriter
	control *http.ResponseController
	request *http.Request

	backend *Backend
	stats   *stats
	serial  uint64      // orders it among the backend's
	stream  atomic.Bool // it is an upgraded connection or an event stream
	bot     *botConn
	upload  *upload // nil if the request has no body
}

// ServeHTTP passes a request on to the current release.
func (d *Door) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	e := &exchange{door: d, w: w, control: http.NewResponseController(w), request: r}
	if status := objection(r); status != 0 {
		e.fail(status, http.StatusText(status))
		return
	}
	d.ballast.noteRequest()
	defer d.open.Add(-1)
	if int(d.open.Add(1)) > d.limits.connections || r.ProtoMajor == 2 && !clientOf(r).admitStream(r) {
		e.refuse()
		return
	}
	err := r.Context().Err() // after a failed read, what looks like a request may be the rest of a body
	if err == nil {
		err = d.routing.connect(r.Context(), e, d.limits)
	}
	if errors.Is(err, errNoRelease) {
		e.refuse()
	} else if err != nil || e.forward() != nil {
		if !r.ProtoAtLeast(1, 1) {
			clientOf(r).reset() // under HTTP/1.0, a plain close is how a whole answer ends
		}
		panic(http.ErrAbortHandler) // only a broken connection tells the client that an answer is not whole
	}
}

func (e *exchange) refuse() {
	e.door.refused.Add(1)
	e.w.Header().Set("Retry-After", "5")
	e.fail(http.StatusServiceUnavailable, "The service is not available just now. Try again shortly.")
}

// fail gives an answer of the door's own.
func (e *exchange) fail(status int, text string) {
	if e.request.ProtoMajor == 1 {
		e.w.Header().Set("Connection", "close") // or the server would first wait for the body
	}
	if e.upload == nil && e.request.ContentLength != 0 {
		_ = e.control.SetReadDeadline(time.Now().Add(uploadGrace)) // and it would afterwards, without end
	}
	e.limitWrite()
	http.Error(e.w, text, status)
}

// abandoned reports whether the client has hung up behind a body that is not read yet, which the server misses.
func (e *exchange) abandoned() bool {
	return e.request.ContentLength != 0 && e.request.ProtoMajor == 1 && clientOf(e.request).hungUp()
}

// forward sends the request once, and relays the answer. It returns an error if that is cut short.
func (e *exchange) forward() error {
	bot, began := e.bot, time.Now()
	stopWatching := context.AfterFunc(e.request.Context(), func() { _ = bot.Close() })
	upgrade := upgradeOf(e.request)
	answer, err := e.ask(upgrade) //nolint:bodyclose // that would read it to its end
	latency := time.Since(began)
	if err == nil && answer.StatusCode == http.StatusSwitchingProtocols {
		if upgrade != "" && e.upload.finish() && stopWatching() {
			e.stats.add(latency, false)
			return e.tunnel(answer)
		}
		err = errors.New("the bot switched protocols unasked")
	}
	defer e.door.routing.leave(e)
	answered := err == nil
	var cutShort error
	switch {
	case answered:
		cutShort = e.relay(answer)
	case e.request.Context().Err() != nil:
		cutShort = errClient
	case e.upload.broken():
		e.fail(http.StatusBadRequest, "The request's body is broken.")
	default:
		e.fail(http.StatusBadGateway, "The service gave no answer.")
	}
	clientGone := e.request.Context().Err() != nil || e.upload.broken() || errors.Is(cutShort, errClient)
	if answered || !clientGone {
		e.count(answer, time.Since(began), latency, !answered || cutShort != nil && !clientGone)
	}
	if e.upload.unread() && cutShort == nil {
		_ = e.write(nil, true) // the client need not wait for the upload's end
	}
	defer e.limitWrite() // for what the server has yet to flush
	if sent := e.upload.finish(); stopWatching() && sent && answered && cutShort == nil && !answer.Close {
		e.backend.pool.put(bot)
	} else {
		_ = bot.Close()
	}
	return cutShort
}

// The bounds of an answer that is worth asking for again in a trial.
const repeatableTime, repeatableSize = 2 * time.Second, 1 << 20

// count notes an answer in the release's traffic, and in the sample.
func (e *exchange) count(answer *http.Response, took, latency time.Duration, broken bool) {
	status, repeatable := 0, false
	if !broken {
		status = answer.StatusCode
		repeatable = took < repeatableTime && answer.ContentLength < repeatableSize && !e.stream.Load()
	}
	e.stats.add(latency, broken || status >= http.StatusInternalServerError)
	e.door.sampler.Observe(e.backend.head, e.request, status, repeatable)
}

// ask sends the request, and returns the head of the final answer.
func (e *exchange) ask(upgrade string) (*http.Response, error) {
	r := e.request
	if r.Header["Expect"] != nil && r.ContentLength != 0 && r.ProtoAtLeast(1, 1) {
		e.inform(http.StatusContinue, nil) // left to the upload's first read, it could cross the bot's hints
	}
	e.door.settings.Load().rewrite(r, upgrade)
	writeHead(e.bot.writer, r)
	if r.ContentLength != 0 {
		e.upload = e.startUpload()
	} else if err := e.bot.writer.Flush(); err != nil {
		return nil, err
	}
	for range maxInterim {
		answer, err := e.bot.readHead(r)
		switch {
		case err != nil:
			return nil, err
		case answer.StatusCode < http.StatusContinue:
			return nil, fmt.Errorf("the bot answered with status %d", answer.StatusCode)
		case answer.StatusCode >= http.StatusOK || answer.StatusCode == http.StatusSwitchingProtocols:
			return answer, nil
		case answer.StatusCode != http.StatusContinue && e.request.ProtoAtLeast(1, 1):
			e.inform(answer.StatusCode, answer.Header)
		}
	}
	return nil, errors.New("the bot gave only informational answers")
}

// inform gives the client an informational answer.
func (e *exchange) inform(status int, header http.Header) {
	dropHopHeaders(header)
	maps.Copy(e.w.Header(), header)
	e.limitWrite()
	e.w.WriteHeader(status)
	_ = e.control.SetWriteDeadline(time.Time{})
	clear(e.w.Header())
}

// relay gives the client each piece of the answer as it comes.
func (e *exchange) relay(answer *http.Response) error {
	header := e.w.Header()
	dropHopHeaders(answer.Header)
	header["Content-Type"] = nil // or the server would guess one
	maps.Copy(header, answer.Header)
	if e.upload.unread() && e.request.ProtoMajor == 1 {
		header.Set("Connection", "close") // the rest of the body may never be read
	}
	for name := range answer.Trailer {
		header.Add("Trailer", name)
	}
	if answer.ContentLength < 0 && strings.HasPrefix(header.Get("Content-Type"), "text/event-stream") {
		e.stream.Store(true)
	}
	e.w.WriteHeader(answer.StatusCode)
	if answer.Body != http.NoBody && e.bot.reader.Buffered() == 0 {
		if err := e.write(nil, true); err != nil {
			return err
		}
	}
	if err := pump(answer.Body, e.write); err != nil {
		return err
	}
	for name, values := range answer.Trailer {
		header[http.TrailerPrefix+name] = values
	}
	if len(answer.Trailer) > 0 {
		return e.write(nil, true) // or a short answer would get a length, and with that no trailers
	}
	return nil
}

// errClient marks a failure on the client's side, which says nothing of the bot.
var errClient = errors.New("the client is gone")

// write passes on a piece of the answer. It flushes if there may be a wait for the next.
func (e *exchange) write(piece []byte, more bool) error {
	if len(piece) == 0 && !more {
		return nil
	}
	e.limitWrite()
	var err error
	if len(piece) > 0 {
		_, err = e.w.Write(piece)
	}
	if more && err == nil {
		err = e.control.Flush()
		_ = e.control.SetWriteDeadline(time.Time{}) // under HTTP/2 it would run on while the bot is silent
	}
	if err != nil {
		return errClient
	}
	return nil
}

func (e *exchange) limitWrite() { _ = e.control.SetWriteDeadline(time.Now().Add(e.door.limits.stall)) }
