package irc

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"
)

const (
	// dialGap lies between the connections from one IP address.
	dialGap = 2 * time.Second
	// throttledGap is the gap, and the first wait, once a server has found them too quick.
	throttledGap = 30 * time.Second

	// Twitch takes 20 joins in 10 seconds. The eleventh second allows for uneven lag.
	twitchJoins  = 20
	twitchWindow = 11 * time.Second
)

var (
	errThrottled = errors.New("the server limits how often this address may connect")
	// A server that throttles before the TLS handshake cannot say why, so this may be a ban too.
	errHungUp = errors.New("the server hung up during the TLS handshake")
)

// turnedAway returns the error for a server's last words.
func turnedAway(what, words string) error {
	if hasAny(words, "throttl", "too fast", "too quickly", "connect too many times") {
		return fmt.Errorf("%w: %s", errThrottled, words)
	}
	return fmt.Errorf("%s: %s", what, words)
}

func handshakeFailed(err error) error {
	var plain tls.RecordHeaderError
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) ||
		errors.As(err, &plain) && string(plain.RecordHeader[:]) == "ERROR" {
		return fmt.Errorf("%w: %w", errHungUp, err)
	}
	return err
}

// takeJoin reports whether the server takes one more channel now, and counts it.
func (s *session) takeJoin() bool {
	if !s.Twitch {
		return true
	}
	c := s.client
	c.joins = slices.DeleteFunc(c.joins, func(at time.Time) bool { return time.Since(at) >= twitchWindow })
	if len(c.joins) >= twitchJoins {
		return false
	}
	c.joins = append(c.joins, time.Now())
	return true
}
