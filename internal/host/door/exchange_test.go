package door

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

const (
	chunkedPost   = "POST / HTTP/1.1\r\nHost: bot\r\nTransfer-Encoding: chunked\r\n\r\n"
	chunkedAnswer = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
)

func TestKeepAliveOnBothSides(t *testing.T) {
	r := serving(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, r.RemoteAddr)
	})
	client, used := r.dial(""), map[string]bool{}
	for range 10 {
		for _, request := range []string{get, post(0), post(2) + "ab", chunkedPost + "1\r\na\r\n0\r\n\r\n"} {
			used[client.send(request).reply(200).text] = true
		}
	}
	if len(used) > 4 { // a pause of the machine may cost one
		t.Errorf("40 requests took %d connections to the bot", len(used))
	}
	r.counted(40, 0)
}

func TestAnswersWithoutABody(t *testing.T) {
	r := serving(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", "5")
		w.WriteHeader(testenv.Must(strconv.Atoi(r.URL.Path[1:])))
		hello(w, r)
	})
	client := r.dial("HEAD /200 HTTP/1.1\r\nHost: bot\r\n\r\n")
	equal(t, strings.Contains(client.head(), "Content-Length: 5"), true)
	for _, status := range []int{204, 304, 200, 500} {
		client.send(fmt.Sprintf("GET /%d HTTP/1.1\r\nHost: bot\r\n\r\n", status)).reply(status)
	}
	r.counted(5, 1)
}

func TestExpectContinue(t *testing.T) {
	r, accept := scripted(t)
	client, bot := r.dial("PUT / HTTP/1.1\r\nHost: bot\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n"), accept()
	equal(t, bot.request().Header.Get("Expect"), "")
	bot.send("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: a\r\n\r\n")
	client.reply(100)
	equal(t, client.reply(103).Header.Get("Link"), "a")
	client.send("ab")
	expect(t, bot.in, "ab")
	bot.send(ok)
	equal(t, client.reply(200).Header.Get("Link"), "")
}

func TestNothingIsBuffered(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		for _, length := range []int64{-1, 3} {
			r := serving(t, func(w http.ResponseWriter, r *http.Request) {
				control := http.NewResponseController(w)
				if w.Header().Set("Content-Type", "text/event-stream"); length > 0 {
					w.Header().Set("Content-Length", "3")
				}
				_, _ = control.EnableFullDuplex(), control.Flush()
				_ = pump(r.Body, func(piece []byte, _ bool) error {
					_, _ = w.Write(piece)
					return control.Flush()
				})
			}, protocol)
			body, feed := io.Pipe()
			request := testenv.Must(http.NewRequest(http.MethodPost, r.url(), body))
			request.ContentLength = length
			answer, err := r.client.Do(request)
			testenv.OK(t, err)
			defer answer.Body.Close()
			equal(t, answer.ProtoMajor == 2, r.secure)
			for _, piece := range []string{"a", "b"} {
				testenv.Must(io.WriteString(feed, piece))
				expect(t, answer.Body, piece)
			}
			testenv.Must(io.WriteString(feed, "c"))
			testenv.OK(t, feed.Close())
			equal(t, readReply(answer, nil).text, "c")
		}
	})
}

func TestLargeBodies(t *testing.T) {
	const size = 8<<20 + 1
	content := func() io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }
	sum := func(r io.Reader) string { return fmt.Sprintf("%x", sha256.Sum256(testenv.Must(io.ReadAll(r)))) }
	want := sum(content())
	eachProtocol(t, func(t *testing.T, protocol option) {
		r := serving(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Sum", sum(r.Body))
			_, _ = io.Copy(w, content())
		}, protocol)
		for _, length := range []int64{-1, size} {
			request := testenv.Must(http.NewRequest(http.MethodPost, r.url(), content()))
			request.ContentLength = length
			got := readReply(r.client.Do(request))
			equal(t, got.Header.Get("Sum"), want)
			equal(t, sum(strings.NewReader(got.text)), want)
		}
	})
}

func TestAnswerBeforeTheBody(t *testing.T) {
	for _, start := range []string{post(1<<30) + "a", post(10) + "a", chunkedPost + "1\r\na\r\n"} {
		r, accept := scripted(t)
		client, bot := r.dial(start), accept()
		bot.asked().send("HTTP/1.1 413 Too Large\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n")
		got := client.reply(413)
		equal(t, got.text, "no")
		equal(t, got.Close, true)
		client.closed()
		bot.closed()
		r.counted(1, 0)
	}
}

func TestAnswerDuringALargeUpload(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		r, accept := scripted(t, protocol)
		got := make(chan reply)
		go func() { got <- readReply(r.client.Post(r.url(), "", rand.NewChaCha8([32]byte{}))) }()
		accept().asked().send("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")
		equal(t, (<-got).StatusCode, 413)
		r.counted(1, 0)
	})
}

func TestABotThatDiesLeavesABrokenAnswer(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		for _, half := range []string{chunkedAnswer + "1\r\na\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\na"} {
			r, accept := scripted(t, protocol)
			got := make(chan reply)
			go func() { got <- readReply(r.client.Get(r.url())) }()
			testenv.OK(t, accept().asked().send(half).Close())
			equal(t, (<-got).err != nil, true)
			r.counted(1, 1)
		}
	})
}

func TestHTTP10SeesABrokenAnswerToo(t *testing.T) {
	r, accept := scripted(t)
	client := r.dial("GET / HTTP/1.0\r\n\r\n")
	testenv.OK(t, accept().asked().send(chunkedAnswer+"1\r\na\r\n").Close())
	equal(t, readReply(http.ReadResponse(client.in, nil)).err != nil, true)
}

func TestGarbageIsABadGateway(t *testing.T) {
	for _, garbage := range []string{
		"", "nonsense\r\n\r\n", "HTTP/1.1 200 OK\r\nA", "HTTP/1.1 042 Odd\r\n\r\n", "HTTP/1.1 101 Unasked\r\n\r\n",
		"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n",
		"HTTP/1.1 200 OK\r\nA: " + strings.Repeat("a", maxAnswerHeader) + "\r\n\r\n",
		strings.Repeat("HTTP/1.1 100 Continue\r\n\r\n", maxInterim) + ok,
	} {
		for _, request := range []string{get, post(10) + "a"} {
			t.Run("", func(t *testing.T) {
				t.Parallel()
				r, accept := scripted(t)
				client, bot := r.dial(request), accept().asked()
				_, _ = io.WriteString(bot, garbage)
				testenv.OK(t, bot.Close())
				client.reply(502)
				r.counted(1, 1)
			})
		}
	}
}

func TestABrokenBodyIsTheClientsFault(t *testing.T) {
	r, accept := scripted(t)
	client := r.dial(chunkedPost + "1\r\na\r\nnonsense\r\n")
	_, err := io.ReadAll(accept().request().Body)
	equal(t, err != nil, true)
	client.reply(400)
	r.counted(0, 0)
}

func TestHangingUpCancels(t *testing.T) {
	for _, request := range []string{get, post(2) + "ab", post(10) + "a", chunkedPost} {
		r, accept := scripted(t)
		client, bot := r.dial(request), accept().asked()
		testenv.OK(t, client.Close())
		bot.closed()
		r.counted(0, 0)
	}
}

func TestHangingUpEndsAStream(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		r := serving(t, func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}, protocol)
		ctx, hangUp := context.WithCancel(t.Context())
		answer, err := r.client.Do(testenv.Must(http.NewRequestWithContext(ctx, http.MethodGet, r.url(), nil)))
		testenv.OK(t, err)
		defer answer.Body.Close()
		hangUp()
		r.counted(1, 0)
	})
}

func TestASlowBotIsNoStalledClient(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol option) {
		const stall = time.Second
		t.Parallel()
		r := serving(t, func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(w, r.Body)
			_ = http.NewResponseController(w).Flush()
			time.Sleep(stall + brief)
			hello(w, r)
		}, protocol, func(l *limits, _ *Settings) { l.stall = stall })
		equal(t, readReply(r.client.Post(r.url(), "", strings.NewReader("oh "))).text, "oh hello")
	})
}
