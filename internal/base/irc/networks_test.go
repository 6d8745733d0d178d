package irc

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAThrottledClientWaitsAndDoesNotSink(t *testing.T) {
	for _, line := range []string{
		"ERROR :Trying to reconnect too fast.",
		"ERROR :Your host is trying to (re)connect too fast -- throttled",
		"ERROR :Closing Link: [192.0.2.1] (Throttled: Reconnecting too fast)",
		":srv 465 * :You have attempted to connect too many times within a short duration.",
	} {
		play(t, logger, []string{"#a"}, func(s *script) {
			for range 2 * logger.Attempts {
				s.greeting()
				s.send(line)
				refused := time.Now()
				if s.accept(); time.Since(refused) < 20*time.Second {
					s.Fatalf("it was back %v after %q", time.Since(refused), line)
				}
			}
			s.welcome("JOIN #a")
		})
	}
}

func TestAPassingRefusalIsTriedSoonAndThenEverLater(t *testing.T) {
	for _, numeric := range []string{"437", "480", "439"} {
		play(t, logger, []string{"#a"}, func(s *script) {
			s.welcome("JOIN #a")
			for _, wait := range []time.Duration{15 * time.Second, 30 * time.Second, time.Minute} {
				s.send(":srv " + numeric + " log #a :Not now")
				s.event(Refused, "#a", "Not now")
				early := s.idle(wait - time.Second)
				if got := s.idle(7 * time.Second); early != nil || !slices.Equal(got, []string{"JOIN #a"}) {
					s.Fatalf("after %s it sent %q before %v, and then %q", numeric, early, wait, got)
				}
			}
		})
	}
}

func TestAJoinWithoutAnAnswerIsRepeated(t *testing.T) {
	play(t, logger, []string{"#a"}, func(s *script) {
		s.welcome("JOIN #a")
		if got := s.idle(70 * time.Second); !slices.Equal(got, []string{"JOIN #a"}) {
			s.Fatalf("it sent %q", got)
		}
	})
}

const twitchCaps = ":tmi.twitch.tv CAP * LS :twitch.tv/tags twitch.tv/commands twitch.tv/membership"

func TestTwitchIsAskedForMembership(t *testing.T) {
	play(t, logger, nil, func(s *script) {
		s.greeting()
		s.send(twitchCaps)
		s.expect("CAP REQ twitch.tv/membership")
	})
}

func TestTwitchGetsTwentyJoinsInTenSeconds(t *testing.T) {
	var channels []string
	for i := range 50 {
		channels = append(channels, fmt.Sprint("#", i))
	}
	play(t, logger, channels, func(s *script) {
		s.send(twitchCaps, ":tmi.twitch.tv 001 log :Welcome, GLHF!", ":tmi.twitch.tv 376 log :>")
		var at []time.Time
		for range 45 {
			for _, line := range s.idle(time.Second) {
				if names, ok := strings.CutPrefix(line, "JOIN "); ok {
					at = append(at, slices.Repeat([]time.Time{time.Now()}, 1+strings.Count(names, ","))...)
				}
			}
		}
		if len(at) != len(channels) {
			s.Fatalf("it asked for %d channels", len(at))
		}
		for i := 20; i < len(at); i++ {
			if took := at[i].Sub(at[i-20]); took < 10*time.Second {
				s.Fatalf("it asked for 21 channels in %v", took)
			}
		}
	})
}

// Ergo shows each connection of an account what the others do, and ignores a JOIN of a channel that they are in.
func TestOnErgoAConnectionLeavesTheChannelsOfItsAccountAlone(t *testing.T) {
	play(t, logger, []string{"#a"}, func(s *script) {
		s.greeting()
		s.send(":srv 900 * * log :You are now logged in as log", ":srv 001 log :Hi",
			":srv 004 log srv ergo-v2.14.0 BERTZios CEIMRU", ":srv 376 log :End", ":srv PONG srv bwaa")
		s.expect("PING bwaa", "JOIN #a")
		s.send(":log!u@h JOIN #a", ":log!u@h JOIN #theirs")
		s.expect()

		s.client.SetChannels([]string{"#a", "#Theirs"})
		s.expect("NAMES #Theirs")
		s.send(":srv 353 log = #theirs :log", ":srv 366 log #theirs :End")
		s.event(Joined, "#Theirs", "")

		s.send(":log!u@h PART #a")
		s.event(Parted, "#a", "")
		if got := s.idle(30 * time.Second); !slices.Equal(got, []string{"JOIN #a"}) {
			s.Fatalf("after another connection's PART it sent %q", got)
		}
	})
}
