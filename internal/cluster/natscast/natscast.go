// Package natscast carries the bwaadcast channels on NATS JetStream: one stream for each
// repository, one subject for each channel, and one JSON message for each post.
package natscast

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/lazy"
)

const timeout = 10 * time.Second

// A Transport is a bwaadcast.Transport. It connects when it is first used.
type Transport struct {
	url  string
	name string // the repository, as one token of a subject

	mu     sync.Mutex
	conn   *nats.Conn
	stream jetstream.Stream
	js     jetstream.JetStream
}

var unfit = lazy.Regexp(`[^a-z0-9-]`)

// New returns the transport for a repository's network.
func New(url, repo string) *Transport {
	return &Transport{url: url, name: unfit().ReplaceAllString(strings.ToLower(repo), "_")}
}

func (t *Transport) subject(c bwaadcast.Channel) string { return "bwaa." + t.name + "." + string(c) }

// use runs fn on a connection. After any error the next use starts afresh, which also
// makes the stream again on a server that has lost it. The outbox does the retrying.
func (t *Transport) use(ctx context.Context, fn func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	t.mu.Lock()
	defer t.mu.Unlock()
	var err error
	if t.conn == nil || t.conn.IsClosed() {
		err = t.connect(ctx)
	}
	if err == nil {
		err = fn(ctx)
	}
	if err != nil {
		t.conn.Close()
		return fmt.Errorf("NATS: %w", err)
	}
	return nil
}

func (t *Transport) connect(ctx context.Context) (err error) {
	if t.conn, err = nats.Connect(t.url, nats.Name("bwaa"), nats.NoReconnect()); err != nil {
		return err
	}
	if t.js, err = jetstream.New(t.conn); err != nil {
		return fmt.Errorf("opening JetStream: %w", err)
	}
	name := "bwaa_" + t.name
	if t.stream, err = t.js.Stream(ctx, name); errors.Is(err, jetstream.ErrStreamNotFound) {
		t.stream, err = createStream(ctx, t.js, name, t.subject("*"))
	}
	if errors.Is(err, nats.ErrNoResponders) {
		return errors.New("the server has no JetStream; start it with -js")
	}
	return err
}

// Close ends the connection.
func (t *Transport) Close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.conn.Close()
	return nil
}

// Delay implements bwaadcast.Transport. NATS sets no limit.
func (*Transport) Delay(bwaadcast.Batch) time.Duration { return 0 }

// Send implements bwaadcast.Transport.
func (t *Transport) Send(ctx context.Context, batch bwaadcast.Batch) error {
	return t.use(ctx, func(ctx context.Context) error {
		// One round trip for each post would outlast the timeout on a slow link.
		acks := make([]jetstream.PubAckFuture, len(batch.Posts))
		for i, post := range batch.Posts {
			text, err := json.Marshal(post)
			if err == nil {
				id := jetstream.WithMsgID(fmt.Sprint(batch.ID, "-", i))
				acks[i], err = t.js.PublishAsync(t.subject(batch.Channel), text, id)
			}
			if err != nil {
				return fmt.Errorf("publishing to %s: %w", batch.Channel, err)
			}
		}
		for _, ack := range acks {
			select {
			case <-ack.Ok():
			case err := <-ack.Err():
				return err
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	})
}

// Read returns a channel's posts, oldest first. Nothing vouches for who made them.
func (t *Transport) Read(ctx context.Context, c bwaadcast.Channel) (posts []bwaadcast.Post, err error) {
	err = t.use(ctx, func(ctx context.Context) error {
		consumer, err := t.stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
			FilterSubject: t.subject(c), AckPolicy: jetstream.AckNonePolicy, InactiveThreshold: timeout,
		})
		if err != nil {
			return fmt.Errorf("subscribing to %s: %w", c, err)
		}
		info := consumer.CachedInfo()
		// An account may allow only a few consumers. If this fails, the server removes it later.
		defer func() { _ = t.stream.DeleteConsumer(ctx, info.Name) }()
		step := cmp.Or(info.Config.MaxRequestBatch, keptPosts)
		for waiting := int(min(info.NumPending, keptPosts)); waiting > 0; waiting -= step {
			messages, err := consumer.Fetch(min(waiting, step), jetstream.FetchContext(ctx))
			if err != nil {
				return fmt.Errorf("fetching from %s: %w", c, err)
			}
			for m := range messages.Messages() {
				var p bwaadcast.Post
				if json.Unmarshal(m.Data(), &p) == nil {
					posts = append(posts, p)
				}
			}
			if err := messages.Error(); err != nil {
				return err
			}
		}
		return nil
	})
	return posts, err
}
