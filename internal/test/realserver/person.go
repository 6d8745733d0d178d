package realserver

import (
	"bufio"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
)

// A Person is a user of an IRC server, who may type any line and remembers all that it hears.
type Person struct {
	net.Conn

	mu    sync.Mutex
	heard []Line
	more  chan struct{} // closed when there is
}

// A Line is a message and when it came.
type Line struct {
	irc.Message
	At time.Time
}

// Connect registers a user, and returns once it is in the channels.
func Connect(addr, nick string, channels ...string) (*Person, error) {
	conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", addr)
	if err != nil {
		return nil, err
	}
	p := &Person{Conn: conn, more: make(chan struct{})}
	go p.listen()
	p.Send("NICK %s\r\nUSER person 0 * person", nick)
	if _, err := p.Await(0, func(l Line) bool { return l.Verb == "001" }); err != nil {
		return nil, fmt.Errorf("the welcome of %s: %w", nick, err)
	}
	for _, name := range channels {
		p.Send("JOIN %s", name)
	}
	return p, p.Sync()
}

func (p *Person) listen() {
	for lines := bufio.NewScanner(p); lines.Scan(); {
		at := time.Now()
		m, _ := irc.Parse(lines.Text()) // the server is not on test
		if m.Verb == "PING" {
			p.Send("PONG :%s", m.Text())
		}
		p.mu.Lock()
		p.heard = append(p.heard, Line{m, at})
		close(p.more)
		p.more = make(chan struct{})
		p.mu.Unlock()
	}
}

// Send types a line. A failure shows as an answer that never comes.
func (p *Person) Send(format string, args ...any) { _, _ = fmt.Fprintf(p, format+"\r\n", args...) }

// Sync returns once the server has dealt with all that was sent.
func (p *Person) Sync() error {
	from, token := len(p.Heard()), rand.Text()
	p.Send("PING %s", token)
	_, err := p.Await(from, func(l Line) bool { return l.Verb == "PONG" && l.Text() == token })
	return err
}

// Heard returns every line so far.
func (p *Person) Heard() []Line {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clip(p.heard)
}

// Await returns the first line that matches, from that index of Heard on.
func (p *Person) Await(from int, match func(Line) bool) (Line, error) {
	for limit := time.After(patience); ; {
		p.mu.Lock()
		lines, more := p.heard[from:], p.more
		p.mu.Unlock()
		if i := slices.IndexFunc(lines, match); i >= 0 {
			return lines[i], nil
		}
		from += len(lines)
		select {
		case <-more:
		case <-limit:
			return Line{}, fmt.Errorf("no such line came in %v", patience)
		}
	}
}
