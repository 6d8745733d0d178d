package slothproxy

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/sloth"
)

func TestARunawayLoopMakesThreeRequestsASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &Proxy{delay: sloth.NewDelay(300 * time.Millisecond), turn: make(chan time.Time, 1)}
		p.turn <- time.Time{}
		end := time.Now().Add(30 * time.Second)
		var made atomic.Int32
		var loops sync.WaitGroup
		for range 8 {
			loops.Go(func() {
				for p.awaitTurn(t.Context()) == nil && time.Now().Before(end) {
					made.Add(1)
				}
			})
		}
		if loops.Wait(); made.Load() != 100 {
			t.Errorf("eight loops made %d requests in 30 s", made.Load())
		}
	})
}

func TestRequestsAndTunnelsGetThrough(t *testing.T) {
	p := testenv.Must(Start(t.Context(), sloth.NewDelay(time.Millisecond)))
	defer p.Close()
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.URL.RawQuery) })
	for _, far := range []*httptest.Server{httptest.NewServer(echo), httptest.NewTLSServer(echo)} {
		waited, client := p.Waited(), far.Client()
		client.Transport.(*http.Transport).Proxy = http.ProxyURL(testenv.Must(url.Parse(p.URL)))
		resp, err := client.Get(far.URL + "/?a=1;b")
		testenv.OK(t, err)
		if body := testenv.Must(io.ReadAll(resp.Body)); string(body) != "a=1;b" || p.Waited() == waited {
			t.Errorf("%s answers %q", far.URL, body)
		}
		testenv.OK(t, resp.Body.Close())
		far.Close()
	}
}
