package chat

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// relay passes connections on to a server, until cut ends those that it has.
func relay(t *testing.T, server string) (addr string, cut func()) {
	listener := testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	conns := make(chan net.Conn, 100)
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", server); err == nil {
				conns <- near
				go func() { _, _ = io.Copy(far, near); _ = far.Close() }()
				go func() { _, _ = io.Copy(near, far); _ = near.Close() }()
			}
		}
	}()
	return listener.Addr().String(), func() { _ = (<-conns).Close() }
}

func TestAfterAReconnectToIRCOnlyWhatTheHistoryShowsUnansweredIsAnswered(t *testing.T) {
	n := newNetwork(t)
	server, ca, err := realserver.Inspircd(testenv.Program(t, "inspircd"))
	testenv.OK(t, err)
	t.Cleanup(func() { _ = server.Close() })
	caFile := filepath.Join(t.TempDir(), "ca.pem")
	testenv.OK(t, os.WriteFile(caFile, []byte(ca), 0o600))

	var mu sync.Mutex
	var lines []string
	heard := func(text string) (times int) {
		mu.Lock()
		defer mu.Unlock()
		return len(slices.DeleteFunc(slices.Clone(lines), func(l string) bool { return !strings.Contains(l, text) }))
	}
	await := func(text string) { t.Helper(); n.eventually(text, func() bool { return heard(text) > 0 }) }
	ann := irc.New(irc.Options{Login: irc.Login{Server: server.Addr, TLS: true, CA: ca, Nick: "ann"}},
		func(e irc.Event) {
			mu.Lock()
			defer mu.Unlock()
			lines = append(lines, e.Message.Source.Nick()+" "+e.Message.Verb+" "+e.Message.Text())
		})
	ann.SetChannels([]string{"#bots"})
	go func() { _ = ann.Run(t.Context()) }()
	say := func(text string) { testenv.OK(t, ann.Say(t.Context(), "#bots", func(int) string { return text })) }
	await("ann JOIN")

	const section = "irc: {server: %q, ca_file: %q, nick: bot%s, channels: ['#bots'], pace: {burst: 100}}"
	addr, cut := relay(t, server.Addr)
	first := n.start("a", fmt.Sprintf(section, server.Addr, caFile, "a"))
	last := n.start("b", fmt.Sprintf(section, addr, caFile, "b"))
	await("bota JOIN")
	await("botb JOIN")
	n.eventually("both are known", func() bool { return first.claims("bota!") && last.claims("botb!") })

	// The last bot hears both, and is gone before its turn for the one that the first bot has too.
	say(".gated shared")
	say(".gatedb own")
	n.eventually("both run", func() bool { return n.ran("shared by a") && n.ran("own by b") })
	cut()
	await("botb QUIT")
	close(n.gate)
	await("own by b")
	say(".gatedb later")
	await("later by b")
	say(".echo end")
	await("end by")
	if shared, own := heard("shared by"), heard("own by"); shared != 1 || own != 1 {
		t.Errorf("the commands have %d and %d replies", shared, own)
	}
}
