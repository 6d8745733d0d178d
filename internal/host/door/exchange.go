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
	if r.Method == http.MethodConnect {
		http.Error(w, "This is not a forward proxy.", http.StatusMethodNotAllowed)
		return
	}
	defer d.open.Add(-1)
	if int(d.open.Add(1)) > d.limits.connections {
		d.refuse(w)
		return
	}
	e := &exchange{door: d, w: w, control: http.NewResponseController(w), request: r}
	err := r.Context().Err() // after a failed read, what looks like a request may be the rest of a body
	if err == nil {
		err = d.routing.connect(r.Context(), e, d.limits)
	}
	if errors.Is(err, errNoRelease) {
		d.refuse(w)
	} else if err != nil || e.forward() != nil {
		panic(http.ErrAbortHandler) // only a broken connection tells the client that an answer is not whole
	}
}

func (d *Door) refuse(w http.ResponseWriter) {
	d.refused.Add(1)
	w.Header().Set("Retry-After", "5")
	w.Header().Set("Connection", "close") // or the server would first wait for the body
	http.Error(w, "The service is not available just now. Try again shortly.", http.StatusServiceUnavailable)
}

// forward sends the request once, and relays the answer. It returns an error if that is cut short.
func (e *exchange) forward() error {
	bot, began := e.bot, time.Now()
	stopWatching := context.AfterFunc(e.request.Context(), func() { _ = bot.Close() })
	upgrade := upgradeOf(e.request)
	answer, err := e.ask(e.door.settings.Load().outbound(e.request, upgrade))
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
	if answered {
		err = e.relay(answer)
	} else if e.request.Context().Err() == nil {
		e.w.Header().Set("Connection", "close")
		http.Error(e.w, "The service gave no answer.", http.StatusBadGateway)
	}
	clientGone := e.request.Context().Err() != nil || e.upload.broken() || errors.Is(err, errClient)
	if answered || !clientGone {
		e.stats.add(latency, !answered || answer.StatusCode >= 500 || err != nil && !clientGone)
	}
	if sent := e.upload.finish(); stopWatching() && sent && err == nil && !answer.Close {
		e.backend.pool.put(bot)
	} else {
		_ = bot.Close()
	}
	if answered {
		return err
	}
	return e.request.Context().Err()
}

// ask sends the request, and returns the head of the final answer.
func (e *exchange) ask(out *http.Request) (*http.Response, error) {
	if out.ContentLength != 0 {
		e.upload = e.startUpload(out)
	} else if err := e.bot.send(out); err != nil {
		return nil, err
	}
	for range maxInterim {
		answer, err := e.bot.readHead(out)
		switch {
		case err != nil:
			return nil, err
		case answer.StatusCode < http.StatusContinue:
			return nil, fmt.Errorf("the bot answered with status %d", answer.StatusCode)
		case answer.StatusCode >= http.StatusOK || answer.StatusCode == http.StatusSwitchingProtocols:
			return answer, nil
		case answer.StatusCode != http.StatusContinue && e.request.ProtoAtLeast(1, 1):
			maps.Copy(e.w.Header(), answer.Header)
			e.w.WriteHeader(answer.StatusCode)
			clear(e.w.Header())
		}
	}
	return nil, errors.New("the bot gave only informational answers")
}

func (c *botConn) send(request *http.Request) error {
	if err := request.Write(c.writer); err != nil {
		return err
	}
	return c.writer.Flush()
}

// relay gives the client each piece of the answer as it comes.
func (e *exchange) relay(answer *http.Response) error {
	header := e.w.Header()
	dropHopHeaders(answer.Header)
	header["Content-Type"] = nil // or the server would guess one
	maps.Copy(header, answer.Header)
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
	_ = e.control.SetWriteDeadline(time.Now().Add(e.door.limits.stall))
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
