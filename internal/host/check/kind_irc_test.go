package check

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/internal/test/testlaunch"
)

// ircBot is the usual bot. Every copy asks for the same nick, and answers each !ping with $ANSWER.
func ircBot(server string) {
	conn, nick := testenv.Must(net.Dial("tcp", server)), "bot"
	fmt.Fprint(conn, "NICK bot\r\nUSER bot 0 * bot\r\n")
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		switch m, _ := irc.Parse(lines.Text()); {
		case m.Verb == "433":
			nick += "_"
			fmt.Fprintf(conn, "NICK %s\r\n", nick)
		case m.Verb == "001":
			fmt.Fprint(conn, "JOIN #bots\r\n")
		case m.Verb == "366":
			fmt.Println("joined")
		case m.Verb == "PING":
			fmt.Fprintf(conn, "PONG :%s\r\n", m.Text())
		case m.Text() == "!ping" && os.Getenv("ANSWER") != "":
			fmt.Fprintf(conn, "PRIVMSG #bots :%s\r\n", os.Getenv("ANSWER"))
		}
	}
	os.Exit(1)
}

func ircServer(t *testing.T) *realserver.Server {
	testenv.Slow(t, "it waits for an IRC server")
	if runtime.GOOS != "linux" {
		t.Skip("the check needs Linux")
	}
	t.Parallel()
	server := testenv.Must(realserver.Ngircd(testenv.Program(t, "ngircd"), realserver.IRCLimits{}))
	t.Cleanup(func() { _ = server.Close() })
	return server
}

// joinedBot starts a copy, and returns once it is in the channel.
func joinedBot(t *testing.T, server, answer string, shadow bool) *Checker {
	h := testlaunch.New(t, fmt.Sprintf(`bot:
  run: %q
  sandbox: off
  env: {TEST_IRC_SERVER: %q, ANSWER: %q, CHANNEL: "#bots"}
  services:
    chat:
      core: {log: joined}
      full: {irc: {server: %[2]q, channel: "${CHANNEL}", say: "!ping"}, expect: pong}`,
		testenv.Must(os.Executable()), server, answer))
	var in launch.Instance
	if shadow {
		in.ShadowOf = &h.Install
	}
	c := checkerOf(h, h.Start(t, in))
	testenv.OK(t, testenv.Must(c.AwaitStart(t.Context())).Down())
	return c
}

func ping(t *testing.T, c *Checker) error {
	return c.probe(t.Context(), c.services()["chat"].Full, io.Discard)
}

func TestAnotherCopysAnswerDoesNotCount(t *testing.T) {
	for answer, want := range map[string]string{
		"pong": "", "": "no answer from this copy", "error": `does not match "pong"`,
	} {
		t.Run(answer, func(t *testing.T) {
			server := ircServer(t)
			joinedBot(t, server.Addr, "pong", false) // another host's, which has the usual nick
			wantReason(t, "the second copy", ping(t, joinedBot(t, server.Addr, answer, true)), want)
		})
	}
}

func TestTheChannelIsNotFlooded(t *testing.T) {
	server := ircServer(t)
	person := testenv.Must(realserver.Connect(server.Addr, "ann", "#bots"))
	defer person.Close()
	c := joinedBot(t, server.Addr, "\x02pong", false)
	for range 20 {
		testenv.OK(t, ping(t, c))
	}
	testenv.OK(t, person.Sync())
	said := map[string]int{}
	for _, line := range person.Heard() {
		if strings.HasPrefix(line.Source.Nick(), "bwaa") {
			said[line.Verb]++
		}
	}
	if len(said) != 2 || said["JOIN"] != 1 || said["PRIVMSG"] != 1 {
		t.Errorf("20 checks sent the channel %v", said)
	}

	// The last answer stands no longer once the bot is out of the channel.
	person.Send("KICK #bots bot")
	c.Config.Bot.Services["chat"].Full.Timeout = time.Second
	var err error
	for end := time.Now().Add(20 * time.Second); err == nil && time.Now().Before(end); err = ping(t, c) {
		time.Sleep(10 * time.Millisecond)
	}
	wantReason(t, "after a kick", err, `got no answer to "!ping" in #bots`)

	c.Instance.Trace.Process().Stop()
	_, err = person.Await(0, func(l realserver.Line) bool {
		return l.Verb == "QUIT" && strings.HasPrefix(l.Source.Nick(), "bwaa")
	})
	testenv.OK(t, err)
}

func TestAnIRCCheckNamesTheLayerThatFailed(t *testing.T) {
	server := ircServer(t)
	person := testenv.Must(realserver.Connect(server.Addr, "ann", "#closed", "#quiet"))
	defer person.Close()
	person.Send("MODE #closed +i")
	person.Send("MODE #quiet +m")
	testenv.OK(t, person.Sync())
	c := joinedBot(t, server.Addr, "pong", false)
	notTLS := greeter(t, "tcp", "127.0.0.1:0", "NOTICE * :hello\r\n")
	for want, target := range map[string]config.IRCCheck{
		"could not join #closed: by invitation": {Server: server.Addr, Channel: "#closed"},
		"may not speak in #quiet":               {Server: server.Addr, Channel: "#quiet"},
		"tls: ":                                 {Server: notTLS, TLS: new(true), Channel: "#a"},
	} {
		target.Say = "!ping"
		wantReason(t, target.Channel, c.probe(t.Context(), &config.Check{IRC: &target}, io.Discard), want)
	}
	server.Stop()
	wantReason(t, "no server", ping(t, c), "has no connection to "+server.Addr)
}
