package irc

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestKeysGoWithTheirChannelsAndANewOneIsTriedAtOnce(t *testing.T) {
	play(t, logger, []string{"#a", "#b", "#c", "#d"}, func(s *script) {
		s.client.SetKeys(map[string]string{"#b": "bee", "#d": "old"})
		s.welcome("JOIN #b,#d,#a,#c bee,old")
		s.send(":srv 475 log #d :Cannot join channel (+k)")
		s.event(Refused, "#d", "key is missing or wrong")
		s.client.SetKeys(map[string]string{"#b": "bee", "#d": "new"})
		s.expect("JOIN #d new")
	})
}

func TestTheLongestNamesAndKeysFitTheirLines(t *testing.T) {
	keys := map[string]string{}
	var channels []string
	for _, letter := range "abcde" {
		name := "#" + strings.Repeat(string(letter), MaxChannel-1)
		channels, keys[name] = append(channels, name), strings.Repeat("k", MaxKey)
	}
	play(t, logger, channels, func(s *script) {
		s.client.SetKeys(keys)
		s.welcome("JOIN #a+,#b+,#c+ k+,k+,k+", "JOIN #d+,#e+ k+,k+")
	})
}

func TestSASLWithACertificate(t *testing.T) {
	play(t, Options{Login: Login{Nick: "log", SASLExternal: true}}, nil, func(s *script) {
		s.greeting()
		s.send(":srv CAP * LS :sasl=PLAIN,EXTERNAL", ":srv CAP * ACK :sasl", "AUTHENTICATE +",
			":srv 900 log log!u@h log :In", ":srv 903 log :Yes")
		s.expect("CAP REQ sasl", "AUTHENTICATE EXTERNAL", `AUTHENTICATE \+`, "CAP END")
		_ = s.conn.Close()
		s.accept()
		s.send(":srv CAP * LS :sasl=PLAIN")
		s.event(Disconnected, "", "not offer SASL EXTERNAL, only PLAIN")
	})
}

func TestNickServComesBeforeAnyJoin(t *testing.T) {
	const notice = ":NickServ!s@services NOTICE log :"
	for _, c := range []struct{ network, user, args, answer string }{
		{"Libera.Chat", "", "hunter2", notice + "You are now identified for \x02log\x02."},
		{"Rizon", "ann", "ann hunter2", notice + "Password accepted - you are now recognized."},
		{"OFTC", "ann", "hunter2 ann", notice + "You are successfully identified as ann."},
		{"Any", "LOG", "hunter2", ":srv 900 log log!u@h log :Bienvenue"},
	} {
		login := Login{Nick: "log", NickServUser: c.user, NickServPassword: "hunter2"}
		play(t, Options{Login: login}, []string{"#a"}, func(s *script) {
			s.greeting()
			s.send(":srv 001 log :Hi", ":srv 005 log NETWORK="+c.network+" :ok", notice+"This nickname is registered.",
				":srv 376 log :End", ":srv PONG srv bwaa", ":eve!u@h NOTICE log :You are now identified")
			s.expect("PING bwaa", "PRIVMSG NickServ :IDENTIFY "+c.args)
			s.send(c.answer)
			s.expect("JOIN #a")
		})
	}
}

func TestNickServThatRefusesOrIsAway(t *testing.T) {
	play(t, Options{Login: Login{Nick: "log", NickServPassword: "hunter2"}}, []string{"#a"}, func(s *script) {
		s.welcome("PRIVMSG NickServ .*")
		s.send(":NickServ!s@services NOTICE log :hunter2 is not a registered nickname.")
		s.event(Disconnected, "", "NickServ refuses the login: *** is not")
		s.accept()
		s.welcome("PRIVMSG NickServ .*")
		if got := s.idle(30 * time.Second); !slices.Equal(got, []string{"JOIN #a"}) {
			s.Fatalf("it sent %q", got)
		}
		s.event(Ready, "", "NickServ has not confirmed")
		s.send(":srv 477 log #a :Log in first", ":NickServ!s@services NOTICE log :You are now identified for log.")
		s.expect("JOIN #a")
	})
}

func TestAClientWaitsForThoseAheadOfIt(t *testing.T) {
	opts := logger
	opts.Ahead = func() int { return 2 }
	play(t, opts, nil, func(s *script) {
		waits := map[string]time.Duration{"ERROR :Throttled": 2 * throttledGap, "ERROR :Bye": 2 * dialGap}
		for line, least := range waits {
			s.send(line)
			closed := time.Now()
			if s.accept(); time.Since(closed) < least {
				s.Errorf("it was back %v after %q", time.Since(closed), line)
			}
		}
	})
}

func TestAThrottleBeforeTheTLSHandshakeGetsALongWait(t *testing.T) {
	play(t, Options{Login: Login{Server: "irc.invalid:6697", TLS: true, Nick: "log"}}, nil, func(s *script) {
		s.send("ERROR :Trying to reconnect too fast.")
		s.event(Disconnected, "", "hung up during the TLS handshake")
		refused := time.Now()
		if s.accept(); time.Since(refused) < 20*time.Second {
			s.Errorf("it was back after %v", time.Since(refused))
		}
	})
}
