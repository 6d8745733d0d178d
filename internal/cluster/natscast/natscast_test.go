package natscast

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// onServer returns a transport to a server whose JetStream and whose account have those limits.
func onServer(t *testing.T, server, account string) *Transport {
	testenv.Slow(t, "it starts a real NATS server")
	s, err := realserver.NATS(testenv.Program(t, "nats-server"), fmt.Sprintf(`
		jetstream {store_dir: ".", %s}
		accounts {A {users: [{user: a, password: b}], jetstream {%s}}}
		`, server, account))
	testenv.OK(t, err)
	transport := New("nats://a:b@"+s.Addr, "acme/bot")
	t.Cleanup(func() { _, _ = transport.Close(), s.Close() })
	return transport
}

func batchOf(id string, c bwaadcast.Channel, count int, text string) bwaadcast.Batch {
	batch := bwaadcast.Batch{ID: id, Channel: c}
	for i := range count {
		batch.Posts = append(batch.Posts, bwaadcast.Post{PR: new(i), Text: text})
	}
	return batch
}

func TestServersWithLimits(t *testing.T) {
	for name, limits := range map[string]struct{ server, account string }{
		"none":                 {},
		"a size is required":   {account: "max_bytes_required: true"},
		"a small account":      {account: "max_bytes_required: true, max_file: 5MB"},
		"small streams":        {account: "max_bytes_required: true, disk_max_stream_bytes: 1MB"},
		"a small server":       {server: "max_file: 5MB", account: "max_bytes_required: true"},
		"a short memory":       {server: `limits {duplicate_window: "1m"}`},
		"small fetches":        {server: "limits {max_request_batch: 2}"},
		"only a few consumers": {account: "max_consumers: 1"},
	} {
		t.Run(name, func(t *testing.T) {
			transport := onServer(t, limits.server, limits.account)
			for range 3 {
				testenv.OK(t, transport.Send(t.Context(), batchOf("same", bwaadcast.Trials, 5, "hi")))
				posts, err := transport.Read(t.Context(), bwaadcast.Trials)
				if err != nil || len(posts) != 5 || *posts[4].PR != 4 {
					t.Fatalf("it has %d posts: %v", len(posts), err)
				}
			}
			if size := transport.stream.CachedInfo().Config.MaxBytes; size <= 0 {
				t.Errorf("the stream's limit is %d", size)
			}
		})
	}
}

func TestBusyChannelsDoNotPushOutTheClerksAddress(t *testing.T) {
	transport := onServer(t, "", "max_bytes_required: true, max_file: 1MB")
	testenv.OK(t, transport.Send(t.Context(), batchOf("clerk", bwaadcast.Netinit, 1, "here")))
	for _, c := range bwaadcast.Channels() {
		if c != bwaadcast.Netinit {
			testenv.OK(t, transport.Send(t.Context(), batchOf(string(c), c, 200, strings.Repeat("x", 8000))))
		}
	}
	if posts, err := transport.Read(t.Context(), bwaadcast.Netinit); len(posts) != 1 {
		t.Errorf("NETINIT has %d posts: %v", len(posts), err)
	}
}

func TestAnAccountWithoutRoomIsToldWhatIsNeeded(t *testing.T) {
	err := onServer(t, "", "max_file: 10KB").Send(t.Context(), batchOf("a", bwaadcast.Trials, 1, "hi"))
	if !strings.Contains(fmt.Sprint(err), "of file storage") {
		t.Error(err)
	}
}
