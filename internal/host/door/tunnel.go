package door

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// tunnel joins the client and the bot, which have agreed on another protocol. It goes on after the
// handler has returned, so that an idle connection holds none of the buffers that HTTP needed.
func (e *exchange) tunnel(answer *http.Response) error {
	bot, routing, stall := e.bot.TCPConn, &e.door.routing, e.door.limits.stall
	client, buffered, err := e.control.Hijack()
	if err != nil {
		routing.leave(e)
		return errors.Join(err, bot.Close())
	}
	var head bytes.Buffer
	head.WriteString("HTTP/1.1 101 Switching Protocols\r\n")
	_ = answer.Header.Write(&head)
	head.WriteString("\r\n")
	toClient := io.MultiReader(&head, unread(e.bot.reader), bot)
	toBot := io.MultiReader(unread(buffered.Reader), client)
	e.stream.Store(true)
	e.w, e.control, e.request, e.bot, e.upload = nil, nil, nil, nil, nil

	var ended atomic.Int32
	carry := func(from io.Reader, to net.Conn) {
		if err := carry(from, to, stall); ended.Add(1) == 2 {
			_, _ = client.Close(), bot.Close()
			routing.leave(e)
		} else if err != nil {
			_, _ = client.Close(), bot.Close()
		}
	}
	go carry(toClient, client)
	go carry(toBot, bot)
	return nil
}

// unread returns a copy of what a reader has read ahead.
func unread(r *bufio.Reader) io.Reader {
	ahead, _ := r.Peek(r.Buffered())
	return bytes.NewReader(bytes.Clone(ahead))
}

// carry passes on one direction of a tunnel. Its end leaves the other direction a while to finish.
func carry(from io.Reader, to net.Conn, stall time.Duration) error {
	err := pump(from, func(piece []byte, _ bool) error {
		_ = to.SetWriteDeadline(time.Now().Add(stall))
		_, err := to.Write(piece)
		return err
	})
	if err != nil {
		return err
	}
	return errors.Join(to.(interface{ CloseWrite() error }).CloseWrite(), to.SetReadDeadline(time.Now().Add(stall)))
}
