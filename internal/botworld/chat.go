package botworld

import (
	"context"
	"fmt"
	"net"

	"github.com/bwaa-net/bwaa/internal/botworld/mockirc"
)

// ServeIRC runs a mock IRC server on loopback for as long as the world lasts, and returns its address.
func (w *World) ServeIRC() (string, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	w.own(listener)
	go new(mockirc.Server).Serve(listener)
	return listener.Addr().String(), nil
}

// A chatRoom is the mock IRC server of a show.
type chatRoom struct{ addr string }

const chatLayer = `chat:
  irc: {server: %q, tls: false, nick: "bot{{bot}}", channels: ["#bots"]}
  commands:
    ping: {run: 'echo "pong from bot {{bot}}"'}
`

// joinChat configures a node, which has not started yet, for the show's IRC server.
func (s *demoRun) joinChat(n *Node) (err error) {
	if s.chat.addr == "" {
		if s.chat.addr, err = s.ServeIRC(); err != nil {
			return err
		}
	}
	return n.Configure(fmt.Sprintf(chatLayer, s.chat.addr))
}

// inviteToChat tells the user how to join it.
func (s *demoRun) inviteToChat() {
	s.say("  irc://%s/#bots  with any IRC client, without TLS; say .help or .ping", s.chat.addr)
}
