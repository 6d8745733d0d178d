package door

import (
	"io"
	"maps"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"
)

// uploadGrace is how long a body may still be on its way once the bot has answered.
const uploadGrace = 100 * time.Millisecond

// An upload sends a request's body, while the answer is awaited: the bot may give that at any time.
type upload struct {
	*exchange
	done   chan struct{}
	err    error       // set before done closes
	ended  atomic.Bool // the body is all read
	failed atomic.Bool
	cut    atomic.Bool // the rest of the body is not wanted
}

func (e *exchange) startUpload() *upload {
	u := &upload{exchange: e, done: make(chan struct{})}
	_ = e.control.EnableFullDuplex() // HTTP/2 always is
	go func() {
		defer close(u.done)
		if u.err = e.bot.writer.Flush(); u.err == nil {
			u.err = pump(u, u.send)
		}
		if u.broken() {
			_ = e.bot.Close() // it would wait for the rest
		}
	}()
	return u
}

// Read reads the client's body.
func (u *upload) Read(p []byte) (int, error) {
	_ = u.control.SetReadDeadline(time.Now().Add(u.door.limits.stall))
	if u.cut.Load() {
		return 0, errClient
	}
	n, err := u.request.Body.Read(p)
	if err != nil && err != io.EOF {
		u.failed.Store(!u.cut.Load())
		return n, err
	}
	u.ended.Store(err != nil)
	_ = u.control.SetReadDeadline(time.Time{}) // under HTTP/2 it would run on while the bot is slow to read
	return n, err
}

// send gives the bot a piece of the body at once.
func (u *upload) send(piece []byte, more bool) error {
	w, chunked := u.bot.writer, u.request.ContentLength < 0
	if chunked && len(piece) > 0 {
		writeAll(w, strconv.FormatInt(int64(len(piece)), 16), "\r\n")
		_, _ = w.Write(piece)
		writeAll(w, "\r\n")
	} else {
		_, _ = w.Write(piece)
	}
	if chunked && !more {
		trailer := u.request.Trailer
		maps.DeleteFunc(trailer, func(name string, _ []string) bool { // some servers take trailers for headers
			return !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidTrailerHeader(name) || namesTheClient(name)
		})
		writeAll(w, "0\r\n")
		writeFields(w, trailer)
	}
	return w.Flush()
}

// broken reports whether the client has failed to send its body.
func (u *upload) broken() bool { return u != nil && u.failed.Load() }

// unread reports whether some of the body is still to come.
func (u *upload) unread() bool { return u != nil && !u.ended.Load() }

// finish ends the upload, and reports whether the bot was sent all of it.
func (u *upload) finish() (whole bool) {
	if u == nil {
		return true
	}
	select {
	case <-u.done:
	case <-time.After(uploadGrace):
		u.cut.Store(true)
		if u.unread() { // else the deadline would spoil the connection for its next request
			_ = u.control.SetReadDeadline(time.Now())
		}
		_ = u.bot.Close()
		<-u.done
	}
	if u.unread() {
		_ = u.control.SetReadDeadline(time.Now().Add(uploadGrace))
		_ = u.request.Body.Close() // which reads on a little
	}
	return u.err == nil && !u.cut.Load()
}
