package door

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestARequestIsNeverSentTwice(t *testing.T) {
	var seen atomic.Int32
	r := serving(t, func(http.ResponseWriter, *http.Request) {
		if seen.Add(1) == 2 {
			panic(http.ErrAbortHandler)
		}
	})
	client := r.dial(get)
	client.reply(200)
	client.send(get).reply(502)
	equal(t, seen.Load(), 2)
}

func TestASpoiledIdleConnectionIsNotUsed(t *testing.T) {
	for _, spoil := range []func(*wire){
		func(bot *wire) { _ = bot.Close() },
		func(bot *wire) { bot.send("HTTP/1.1 408 Request Timeout\r\n\r\n") },
	} {
		r, accept := scripted(t)
		client, bot := r.dial(get), accept().asked().send(ok)
		client.reply(200)
		r.counted(1, 0)
		spoil(bot)
		p := &r.routing.serving().pool
		r.await("that has arrived", func() bool {
			p.mu.Lock()
			defer p.mu.Unlock()
			return len(p.idle) == 0 || !p.idle[0].quiet()
		})
		client.send(post(0))
		accept().asked().send(ok)
		client.reply(200)
	}
}

func TestARefusedRequestWaitsForTheRestart(t *testing.T) {
	// A socket that is bound but does not listen refuses connections, and keeps its port from others.
	fd := testenv.Must(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0))
	file := os.NewFile(uintptr(fd), "bot")
	defer file.Close()
	testenv.OK(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	r := empty(t)
	r.Backend("release", testenv.Must(syscall.Getsockname(fd)).(*syscall.SockaddrInet4).Port).Serve()
	client := r.dial(post(2) + "ab")
	r.awaitWaiting(1)
	testenv.OK(t, syscall.Listen(fd, 1))
	socket := testenv.Must(net.FileListener(file))
	defer socket.Close()
	bot := r.wire(testenv.Must(socket.Accept())).asked()
	expect(t, bot.in, "ab")
	bot.send(ok)
	client.reply(200)
	r.counted(1, 0)
}

func TestNoRequestFailsAcrossSwitches(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		r := empty(t, protocol)
		var answered, failed atomic.Int32
		var done atomic.Bool
		var load sync.WaitGroup
		for range 8 {
			load.Go(func() {
				for !done.Load() {
					if got := readReply(r.client.Post(r.url(), "", strings.NewReader("a"))); got.text != "a" {
						failed.Add(1)
					}
					answered.Add(1)
				}
			})
		}
		stop := func() {}
		for round := range 20 {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_, _ = w.Write(testenv.Must(io.ReadAll(r.Body)))
			}))
			b := r.Backend("release", portOf(server.Listener))
			if overlap := round%2 == 0; overlap {
				b.Serve()
			}
			stop()
			b.Serve()
			stop = func() {
				b.Close()
				b.AwaitAll(t.Context())
				server.CloseClientConnections()
				server.Close()
			}
			goal := answered.Load() + 20
			r.await("the release answers", func() bool { return answered.Load() > goal })
		}
		done.Store(true)
		load.Wait()
		stop()
		equal(t, failed.Load(), 0)
	})
}

func TestAwaitTellsRequestsFromStreams(t *testing.T) {
	t.Parallel()
	r, accept := scripted(t)
	b := r.routing.serving()
	waits := func(await func(context.Context)) bool {
		ctx, cancel := context.WithTimeout(t.Context(), brief)
		defer cancel()
		await(ctx)
		return ctx.Err() != nil
	}
	events := r.dial(get)
	accept().asked().send("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n")
	tunnel := r.dial(upgradeRequest)
	accept().asked().send(switched)
	r.dial(get)
	slow := accept().asked()
	equal(t, waits(b.AwaitRequests), true)
	slow.send(ok)
	b.AwaitRequests(t.Context())
	_ = events.Close()
	equal(t, waits(b.AwaitAll), true)
	_ = tunnel.Close()
}

func TestWaitingIsBounded(t *testing.T) {
	t.Parallel()
	refused := func(client *wire) {
		equal(t, client.reply(503).Header.Get("Retry-After"), "5")
		client.closed()
	}
	r := empty(t, func(l *limits, _ *Settings) { l.wait = brief })
	refused(r.dial(get))
	refused(r.dial(post(10)))

	r = empty(t, func(l *limits, _ *Settings) { l.waiting = 2 })
	first, second := r.dial(get), r.dial(get)
	r.awaitWaiting(2)
	refused(r.dial(get))
	equal(t, r.Status().Refused, 1)
	r.bot(hello).Serve()
	first.reply(200)
	second.reply(200)
}

func TestAVacantDoorHoldsNothing(t *testing.T) {
	t.Parallel()
	r := empty(t)
	held := r.dial(get)
	r.awaitWaiting(1)
	r.SetVacant(true)
	held.reply(503)
	r.dial(get).reply(503)
	r.bot(hello).Serve()
	r.dial(get).reply(200)
}

func TestHangingUpEndsTheWait(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux is known to report a close behind unread data")
	}
	eachProtocol(t, func(t *testing.T, protocol option) {
		r := empty(t, protocol)
		for _, request := range []string{get, post(2) + "ab"} {
			client := r.dial(request)
			r.awaitWaiting(1)
			testenv.OK(t, client.Close())
			r.awaitWaiting(0)
		}
	})
}

func TestOnlyTheLatestReleasesAreListed(t *testing.T) {
	r := empty(t)
	for i := range 2 * keptReleases {
		r.Backend(netcache.Head(fmt.Sprint(i)), 1).Serve()
	}
	r.Backend("10", 2).Serve()
	r.Backend("never serves", 3).Close()
	list := r.Status().Releases
	equal(t, len(list), keptReleases)
	equal(t, list[0].Head, "8")
	equal(t, list[keptReleases-1].Head, "10")
	equal(t, list[keptReleases-1].Serving, true)
	equal(t, r.Port(), 2)
}
