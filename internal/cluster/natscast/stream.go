package natscast

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/bwaa-net/bwaa/bwaadcast"
)

const (
	// A stream that a node makes keeps keptPosts of each channel, or as few as fewestPosts where room is short.
	keptPosts, fewestPosts = 10_000, 4
	// postRoom holds the largest post that the outbox takes, and what the server stores with it.
	postRoom = 9 << 10
	// memory is how long the server remembers a message's ID, and so how long after a lost
	// reply a batch can be sent again without appearing twice.
	memory = 24 * time.Hour
)

// The server's codes for a stream that it will not make.
const (
	noSuitablePeers jetstream.ErrorCode = 10005
	noResources     jetstream.ErrorCode = 10023
	noStorage       jetstream.ErrorCode = 10047
	invalidConfig   jetstream.ErrorCode = 10052
	overStreamLimit jetstream.ErrorCode = 10122
)

// roomFor is the size at which that many posts fit in every channel. A stream that reached its size
// would drop its oldest post, so a busy channel could push the clerk's address out of NETINIT.
func roomFor(posts int64) int64 { return posts * postRoom * int64(len(bwaadcast.Channels())) }

// createStream always states a size, since some accounts require one. Not all of a server's limits
// can be looked up, so it asks for less until the server agrees.
func createStream(ctx context.Context, js jetstream.JetStream, name, subjects string) (jetstream.Stream, error) {
	cfg := jetstream.StreamConfig{
		Name: name, Subjects: []string{subjects}, MaxMsgsPerSubject: keptPosts, Duplicates: memory,
	}
	if account, err := js.AccountInfo(ctx); err == nil && account.Limits.MaxStore > 0 {
		// The server sets the size aside, so leave the account room for its other streams.
		cfg.MaxMsgsPerSubject = min(keptPosts, max(fewestPosts, account.Limits.MaxStore/2/roomFor(1)))
	}
	for {
		cfg.MaxBytes = roomFor(cfg.MaxMsgsPerSubject)
		stream, err := js.CreateStream(ctx, cfg)
		refusal, refused := errors.AsType[*jetstream.APIError](err)
		switch {
		case err == nil:
			return stream, nil
		case refused && lacksRoom(refusal) && cfg.MaxMsgsPerSubject > fewestPosts:
			cfg.MaxMsgsPerSubject = max(cfg.MaxMsgsPerSubject/2, fewestPosts)
		case refused && lacksRoom(refusal):
			return nil, fmt.Errorf("the stream %s needs at least %s of file storage: %w",
				name, humanize.IBytes(uint64(cfg.MaxBytes)), err)
		case refused && remembersLess(refusal) && cfg.Duplicates > time.Second:
			cfg.Duplicates /= 2
		default:
			return nil, fmt.Errorf("making the stream %s: %w", name, err)
		}
	}
}

func lacksRoom(refusal *jetstream.APIError) bool {
	switch refusal.ErrorCode {
	case noSuitablePeers, noResources, noStorage, overStreamLimit:
		return true
	default:
		return false
	}
}

func remembersLess(refusal *jetstream.APIError) bool {
	return refusal.ErrorCode == invalidConfig && strings.Contains(refusal.Description, "duplicates window")
}
