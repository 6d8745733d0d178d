package door

import (
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

// uploadGrace is how long a body may still be on its way once the bot has answered.
const uploadGrace = 100 * time.Millisecond

// An upload sends a request that has a body, while the answer is awaited: the bot may give that at any time.
type upload struct {
	*exchange
	done   chan struct{}
	err    error // set before done closes
	ended  bool  // the body is all read
	failed atomic.Bool
	cut    atomic.Bool // the rest of the body is not wanted
}

func (e *exchange) startUpload(out *http.Request) *upload {
	u := &upload{exchange: e, done: make(chan struct{})}
	out.Body = io.NopCloser(u)
	_ = e.control.EnableFullDuplex() // HTTP/2 always is
	go func() {
		defer close(u.done)
		if u.err = e.bot.send(out); u.broken() {
			_ = e.bot.Close() // it would wait for the rest
		}
	}()
	return u
}

// Read reads the client's body.
func (u *upload) Read(p []byte) (int, error) {
	if u.ended {
		return 0, io.EOF
	}
	_ = u.control.SetReadDeadline(time.Now().Add(u.door.limits.stall))
	if u.cut.Load() {
		return 0, errClient
	}
	n, err := u.request.Body.Read(p)
	if u.ended = err == io.EOF; u.ended {
		_ = u.control.SetReadDeadline(time.Time{})
	} else if err != nil {
		u.failed.Store(true)
	}
	return n, err
}

// broken reports whether the client has failed to send its body.
func (u *upload) broken() bool { return u != nil && u.failed.Load() }

// finish ends the upload, and reports whether the bot was sent all of it.
func (u *upload) finish() (whole bool) {
	if u == nil {
		return true
	}
	select {
	case <-u.done:
	case <-time.After(uploadGrace):
		_ = u.control.Flush()
		u.cut.Store(true)
		_, _ = u.control.SetReadDeadline(time.Now()), u.bot.Close()
		<-u.done
	}
	if u.err != nil {
		_, _ = u.control.Flush(), u.request.Body.Close() // which reads on a little, to keep the connection
	}
	return u.err == nil && !u.cut.Load()
}
