package irc

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// A script plays the server to a real client, on a fake clock.
type script struct {
	*testing.T
	client *Client
	conns  chan net.Conn
	conn   net.Conn
	lines  chan string
	events chan Event
	ended  chan error
}

func play(t *testing.T, opts Options, channels []string, scene func(*script)) {
	synctest.Test(t, func(t *testing.T) {
		s := &script{T: t, conns: make(chan net.Conn, 100), events: make(chan Event, 1000), ended: make(chan error, 1)}
		opts.Dial = func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			s.conns <- far
			return near, nil
		}
		s.client = New(opts, func(e Event) { s.events <- e })
		s.client.SetChannels(channels)
		go func() { s.ended <- s.client.Run(t.Context()) }()
		s.accept()
		scene(s)
	})
}

func (s *script) accept() {
	conn, lines := <-s.conns, make(chan string, 1000)
	s.conn, s.lines = conn, lines
	go func() {
		for scanner := bufio.NewScanner(conn); scanner.Scan(); {
			lines <- scanner.Text()
		}
	}()
}

func (s *script) send(lines ...string) {
	for _, line := range lines {
		_, _ = fmt.Fprint(s.conn, line+"\r\n")
	}
	synctest.Wait()
}

// expect checks all that the client has sent since the last call.
func (s *script) expect(patterns ...string) []string {
	s.Helper()
	synctest.Wait()
	var got []string
	for len(s.lines) > 0 {
		got = append(got, <-s.lines)
	}
	if !slices.EqualFunc(got, patterns, func(line, pattern string) bool {
		return regexp.MustCompile("^" + pattern + "$").MatchString(line)
	}) {
		s.Fatalf("the client sent %q, want %q", got, patterns)
	}
	return got
}

func (s *script) event(kind Kind, channel, reason string) {
	s.Helper()
	for synctest.Wait(); len(s.events) > 0; {
		if e := <-s.events; e.Kind == kind && e.Channel == channel && strings.Contains(e.Reason, reason) {
			return
		}
	}
	s.Fatalf("there was no event of kind %d for %q with %q", kind, channel, reason)
}

func (s *script) greeting() {
	s.Helper()
	s.expect("CAP LS 302", "NICK .*", "USER .*")
}

func (s *script) welcome(joins ...string) {
	s.Helper()
	s.greeting()
	s.send(":srv 001 log :Hi", ":srv 376 log :End", ":srv PONG srv bwaa")
	s.expect(append([]string{"PING bwaa"}, joins...)...)
}

// idle answers pings for a time, and returns what else the client has sent.
func (s *script) idle(d time.Duration) (other []string) {
	for limit := time.After(d); ; {
		select {
		case line := <-s.lines:
			if line == "PING bwaa" {
				s.send(":srv PONG srv bwaa")
			} else {
				other = append(other, line)
			}
		case <-limit:
			return other
		}
	}
}

var logger = Options{Login: Login{Nick: "log"}, Attempts: 5}

func TestAKickCostsOneChannelAndABanIsTriedMuchLater(t *testing.T) {
	play(t, logger, []string{"#a", "#B", "#c", "#d"}, func(s *script) {
		s.welcome("JOIN #a,#B,#c,#d")
		s.send(":log!u@h JOIN #a", ":log!u@h JOIN :#b", ":srv 474 log #c :No", ":srv 471 log #d :No",
			":op!u@h KICK #a other", ":op!u@h KICK #A LOG :out")
		s.event(Joined, "#B", "")
		s.event(Refused, "#c", "banned")
		s.event(Refused, "#d", "full")
		s.event(Kicked, "#a", "op: out")
		if got := s.idle(askAgain - time.Second); got != nil {
			s.Fatalf("it sent %q", got)
		}
		if got := s.idle(askSoon); !slices.Equal(got, []string{"JOIN #c,#d"}) {
			s.Fatalf("it sent %q", got)
		}
		_ = s.conn.Close()
		s.accept()
		s.welcome("JOIN #B,#c,#d")
		s.send(":log!u@h JOIN #b")
		s.client.SetChannels([]string{"#e"})
		s.expect("PART #B", "JOIN #e")
	})
}

func TestWhatIsNotUnderstoodIsReportedAndEndsNothing(t *testing.T) {
	play(t, logger, nil, func(s *script) {
		s.welcome()
		s.send(":srv 742 log :What?", ":: ::", "", ":a PRIVMSG #a :"+strings.Repeat("x", 50_000), "001",
			"NICK", "KICK", "005", "CAP", "PING :still here")
		s.event(Unknown, "", "742 log What?")
		s.event(Unknown, "", ":: ::")
		s.expect("PING bwaa", "PONG :still here")
	})
}

func TestATakenOrRegisteredNickGetsDigitsWithinTheLimit(t *testing.T) {
	play(t, Options{Login: Login{Nick: "chronicler"}}, nil, func(s *script) {
		s.greeting()
		s.send(":srv 433 * chronicler :Taken")
		s.expect(`NICK chronicler-\d\d\d`)
		s.send(":srv 001 chronicler-1 :Hi", ":srv 005 chronicler-1 NICKLEN=12 :ok", ":srv 422 x :None")
		nick := strings.Fields(s.expect("PING bwaa", `NICK chronicl-\d\d\d`)[1])[1]
		s.send(":chronicler-1!u@h NICK "+nick, ":mallory!u@h NOTICE "+nick+" :This nickname is registered.")
		s.expect()
		s.send(":NickServ!s@services NOTICE " + nick + " :This nickname is registered.")
		s.expect(`NICK chronicl-\d\d\d`)
	})
}

func TestAMinuteWithoutAPongIsADisconnection(t *testing.T) {
	play(t, logger, nil, func(s *script) {
		s.welcome()
		time.Sleep(pingEvery + 3*time.Second)
		s.send(":srv PONG srv bwaa")
		if lag := s.client.State().Lag; lag != 3*time.Second {
			s.Errorf("the lag is %v", lag)
		}
		time.Sleep(pingEvery - 3*time.Second + maxSilence - time.Millisecond)
		if s.client.State().Self == "" {
			s.Fatal("it gave up early")
		}
		time.Sleep(time.Millisecond)
		s.event(Disconnected, "", "no pong")
	})
}

func TestFiveFailuresInARowSinkItAndAJoinResetsTheCount(t *testing.T) {
	play(t, logger, []string{"#a"}, func(s *script) {
		fail := func(times int) {
			for last := time.Duration(0); times > 0; times-- {
				_ = s.conn.Close()
				closed := time.Now()
				s.accept()
				if delay := time.Since(closed); delay <= last {
					s.Fatalf("it waited %v after %v", delay, last)
				}
				last = time.Since(closed)
				s.welcome("JOIN #a")
			}
		}
		fail(4)
		s.send(":log!u@h JOIN #a")
		fail(5)
		_ = s.conn.Close()
		if err := <-s.ended; !errors.Is(err, ErrSunk) || len(s.conns) > 0 {
			s.Fatalf("it ended with %v", err)
		}
	})
}

func TestSASL(t *testing.T) {
	password := strings.Repeat("p", 295) // which fills one chunk exactly
	play(t, Options{Login: Login{Nick: "log", SASLUser: "ann", SASLPassword: password}}, nil, func(s *script) {
		s.greeting()
		s.send(":srv CAP * LS * :away-notify sasl=PLAIN", ":srv CAP * LS :server-time")
		s.expect("CAP REQ :sasl server-time")
		s.send(":srv CAP * ACK :sasl server-time", "AUTHENTICATE +", ":srv 903 log :Yes")
		s.expect("AUTHENTICATE PLAIN",
			"AUTHENTICATE "+base64.StdEncoding.EncodeToString([]byte("\x00ann\x00"+password)),
			`AUTHENTICATE \+`, "CAP END")
		for line, reason := range map[string]string{
			":srv 904 log :Wrong": "SASL failed: Wrong", ":srv 001 log :Hi": "not offer SASL",
		} {
			_ = s.conn.Close()
			s.accept()
			s.send(line)
			s.event(Disconnected, "", reason)
		}
	})
}

func TestALineIsComposedOnlyWhenThePaceLetsItLeave(t *testing.T) {
	play(t, Options{Login: Login{Nick: "log", Pace: Pace{2, time.Second}}}, nil, func(s *script) {
		s.welcome()
		start := time.Now()
		var at []time.Duration
		for _, text := range []string{"a", "", "b", "c", strings.Repeat("d", longLine), "e"} {
			testenv.OK(s, s.client.Say(s.Context(), "#a", func(int) string {
				at = append(at, time.Since(start)/time.Second)
				return text
			}))
		}
		if want := []time.Duration{0, 0, 0, 1, 2, 4}; !slices.Equal(at, want) {
			s.Errorf("lines left at %d s, want %d", at, want)
		}
	})
}
