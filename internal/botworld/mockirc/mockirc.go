// Package mockirc is enough of an IRC server for botworld's bots, and for a person who
// joins them with a real client.
package mockirc

import (
	"bufio"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/bwaa-net/bwaa/internal/base/irc"
)

const (
	serverName = "irc.botworld.invalid"
	backlog    = 4096 // lines that a client may fall behind before it is dropped
)

// A Server is one IRC network. The zero Server is ready to serve.
type Server struct {
	// MergeAccounts has it act as Ergo does: a PASS of ACCOUNT:PASSWORD logs in, and all of an
	// account's connections are one user, whose nick is the account's name.
	MergeAccounts bool

	mu      sync.Mutex
	clients []*client
}

type client struct {
	conn       net.Conn
	out        chan string
	nick, user string
	account    string
	welcomed   bool
	channels   []string // folded
}

var fold = irc.Features{}.Fold

// Serve takes clients until the listener is closed, and then drops them.
func (s *Server) Serve(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			break
		}
		c := &client{conn: conn, out: make(chan string, backlog)}
		s.mu.Lock()
		s.clients = append(s.clients, c)
		s.mu.Unlock()
		go c.write()
		go s.read(c)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.clients {
		_ = c.conn.Close()
	}
}

func (c *client) write() {
	defer c.conn.Close()
	for line := range c.out {
		_, _ = c.conn.Write([]byte(line)) // its reader notices
	}
}

func (s *Server) read(c *client) {
	for lines := bufio.NewScanner(c.conn); lines.Scan(); {
		m, err := irc.Parse(lines.Text())
		if m.Verb = strings.ToUpper(m.Verb); m.Verb == "QUIT" {
			break
		}
		if err == nil {
			s.mu.Lock()
			s.handle(c, m)
			s.mu.Unlock()
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clients = slices.DeleteFunc(s.clients, func(other *client) bool { return other == c })
	if len(s.twins(c)) == 0 {
		s.tell(c, c.channels, "QUIT", "Gone")
	}
	close(c.out)
}

func (c *client) send(source irc.Source, verb string, params ...string) {
	select {
	case c.out <- irc.Message{Source: source, Verb: verb, Params: params}.String() + "\r\n":
	default:
		_ = c.conn.Close()
	}
}

func (c *client) reply(numeric int, params ...string) {
	nick := c.nick
	if !c.welcomed {
		nick = "*"
	}
	c.send(serverName, strconv.Itoa(1000 + numeric)[1:], append([]string{nick}, params...)...)
}

func (c *client) source() irc.Source { return irc.Source(c.nick + "!" + c.user + "@localhost") }

// tell passes a client's message to the others in any of the channels.
func (s *Server) tell(from *client, channels []string, verb string, params ...string) {
	for _, c := range s.clients {
		if c != from &&
			slices.ContainsFunc(channels, func(name string) bool { return slices.Contains(c.channels, fold(name)) }) {
			c.send(from.source(), verb, params...)
		}
	}
}

// twins returns the other connections of a client's account.
func (s *Server) twins(c *client) (twins []*client) {
	for _, other := range s.clients {
		if other != c && other.welcomed && c.account != "" && other.account == c.account {
			twins = append(twins, other)
		}
	}
	return twins
}

func (s *Server) named(nick string) *client {
	if i := slices.IndexFunc(s.clients, func(c *client) bool {
		return c.nick != "" && fold(c.nick) == fold(nick)
	}); i >= 0 {
		return s.clients[i]
	}
	return nil
}
