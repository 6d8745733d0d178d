package door

import (
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

var padded = "GET / HTTP/1.1\r\nHost: bot\r\nPad: " + strings.Repeat("a", largeHeader) + "\r\n\r\n"

func TestSlowClientsAreCutOff(t *testing.T) {
	t.Parallel()
	for start, limit := range map[string]option{
		"":                   func(l *limits, _ *Settings) { l.header = brief },
		"GET / HTTP/1.1\r\n": func(l *limits, _ *Settings) { l.header = brief },
		get:                  func(l *limits, _ *Settings) { l.idle = brief },
		post(10) + "a":       func(l *limits, _ *Settings) { l.stall = brief },
	} {
		r := serving(t, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.ReadAll(r.Body) }, limit)
		r.dial(start).closed()
		equal(t, r.Status().Releases[0].Errors, 0)
	}
}

func TestAClientThatNeverReadsIsCutOff(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		cut := make(chan bool, 1)
		r := serving(t, func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.Copy(w, rand.NewChaCha8([32]byte{}))
			cut <- true
		}, protocol, func(l *limits, _ *Settings) { l.stall = time.Second })
		r.client.Timeout = 0
		answer, err := r.client.Get(r.url())
		testenv.OK(t, err)
		defer answer.Body.Close()
		r.await("the bot is cut off", func() bool { return len(cut) == 1 })
		r.counted(1, 0)
	})
}

func TestAFullDoorClosesIdleConnectionsFirst(t *testing.T) {
	r := empty(t, func(l *limits, _ *Settings) { l.connections = 2 })
	idle, busy := r.dial(""), r.dial(get)
	r.awaitWaiting(1)
	newcomer := r.dial(get)
	idle.closed()
	r.awaitWaiting(2)
	r.dial("").closed()
	equal(t, r.Status().Refused, 2)
	r.bot(hello).Serve()
	busy.reply(200)
	newcomer.reply(200)
}

func TestHTTP2StreamsCountLikeConnections(t *testing.T) {
	r := serving(t, hello, withTLS(t), func(l *limits, _ *Settings) { l.connections = 2 })
	readReply(r.client.Get(r.url()))
	r.counted(1, 0)
	b, got := r.routing.serving(), make(chan int)
	b.Hold()
	for range 3 {
		go func() { got <- readReply(r.client.Get(r.url())).StatusCode }()
	}
	equal(t, <-got, 503)
	b.Serve()
	equal(t, [2]int{<-got, <-got}, [2]int{200, 200})
}

func TestLargeHeadersAreRationed(t *testing.T) {
	r := serving(t, hello)
	r.listener.largeHeaders.Add(maxLargeHeaders - 1)
	defer r.listener.largeHeaders.Add(1 - maxLargeHeaders)
	holder := r.dial(strings.TrimSuffix(padded, "\r\n"))
	r.await("the last is taken", func() bool { return r.listener.largeHeaders.Load() == maxLargeHeaders })
	r.dial(padded).closed()
	r.dial(get).reply(200)
	holder.send("\r\n").reply(200)
	r.await("it is free again", func() bool { return r.listener.largeHeaders.Load() < maxLargeHeaders })
	r.dial(padded).reply(200)
}

func TestOnlySmallRequestsPassWhileMemoryIsShort(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		r := serving(t, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.ReadAll(r.Body) }, protocol)
		r.memory.short.Store(true)
		large := r.dial("")
		_, _ = io.WriteString(large, padded)
		large.closed()
		r.dial(get).reply(200)
		equal(t, readReply(r.client.Get(r.url())).StatusCode, 200)
		upload := readReply(r.client.Post(r.url(), "", io.LimitReader(rand.NewChaCha8([32]byte{}), 1<<20)))
		equal(t, upload.err != nil, r.secure) // HTTP/2 would buffer it
	})
}

func TestTheGaugeFollowsTheHeap(t *testing.T) {
	r := empty(t)
	runtime.GC()
	g := gauge{limit: liveHeap() + 16<<20, health: r.health}
	equal(t, g.add(weighEvery+1), false)
	weight := make([]byte, 32<<20)
	runtime.GC()
	equal(t, g.add(weighEvery+1), true)
	r.await("that is said", func() bool { return len(r.health.List()) == 1 })
	runtime.KeepAlive(weight)
	r.await("memory is no longer short", func() bool { return !g.add(0) })
	equal(t, len(r.health.List()), 0)
}

func TestOnlyABusyDoorCarriesBallast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var b ballast
		carries := func(gap time.Duration) bool {
			for range 2 * busyRequests {
				b.noteRequest()
				time.Sleep(gap)
			}
			b.mu.Lock()
			defer b.mu.Unlock()
			return b.weight != nil
		}
		equal(t, carries(10*time.Millisecond), false)
		equal(t, carries(100*time.Microsecond), true)
		equal(t, carries(10*time.Millisecond), false)
	})
}

func TestClose(t *testing.T) {
	r, accept := scripted(t)
	finishes, bot := r.dial(get), accept().asked()
	endless := r.dial(get)
	accept().asked()
	tunnel := r.dial(upgradeRequest)
	accept().asked().send(switched)
	r.routing.serving().Hold()
	waits := r.dial(get)
	r.awaitWaiting(1)

	ctx, timeUp := context.WithCancel(t.Context())
	closed := make(chan error)
	go func() { closed <- r.Close(ctx) }()
	waits.reply(503)
	bot.send(ok)
	finishes.reply(200)
	timeUp()
	testenv.OK(t, <-closed)
	endless.closed()
	tunnel.closed()
}
