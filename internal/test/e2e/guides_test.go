package e2e

import (
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/host/sandbox"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

const shortSoak = "trial: {soak: 300ms}"

// hurry shortens the soak of running hosts. A trial that must fail keeps the usual one: it ends at its finding,
// and on a busy machine a short soak might be over before enough requests have been sent.
func (r *reader) hurry(hosts ...string) {
	for _, host := range hosts {
		r.at(host).configure(shortSoak)
		r.at(host).types("bwaa reload")
	}
}

func TestTheGuideToAWebService(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "curl")
	testenv.Need(t, sandbox.Available())
	r := newReader(t)
	r.addHost("host", "127.0.0.1")
	step := r.open("guide-web.md", 5)
	r.follow(step[1:5]...)
	r.awaitStatus(r.pull, "failure")
	r.hurry("host")
	r.follow(step[5])
}

func TestTheGuideToAChatBot(t *testing.T) {
	t.Parallel()
	server := ngircd(t, realserver.IRCLimits{Unpaced: true})
	r := newReader(t)
	r.standIn("irc.example.net:6667", server.Addr)
	r.addHost("host1", "192.0.2.1")
	r.addHost("host2", "192.0.2.2")
	room := r.enter(server.Addr)
	pings := 0
	ping := func() {
		room.ask("!ping", "pong")
		pings++
	}
	step := r.open("guide-chat.md", 6)
	r.follow(step[1], step[2])
	ping()
	r.follow(step[3])
	ping()
	r.at("host2").stopNode()
	r.follow(step[4])
	ping()
	r.follow(step[5])
	ping()
	r.hurry("host1", "host2")
	r.follow(step[6])
	ping()
	if pongs := room.said(0, "pong"); len(pongs) != pings {
		t.Errorf("%d commands have the replies %s", pings, strings.Join(pongs, ", "))
	}
}

func TestTheGuideToANetwork(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "curl")
	r := newReader(t)
	r.addHost("host1", "192.0.2.1")
	r.addHost("host2", "192.0.2.2")
	r.addHost("host3", "192.0.2.3")
	r.follow(r.open("guide-web.md", 5)[1]) // the service, for which this guide sends the reader there
	step := r.open("guide-network.md", 5)
	r.follow(step[1], step[2])
	r.hurry("host1", "host2", "host3")
	r.follow(step[3:]...)
}
