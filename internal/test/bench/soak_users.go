package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/host/door"
)

// requestGap is each user's pause between two requests.
const requestGap = 50 * time.Millisecond

// users send steady requests, one to each node's door. A door goes with its node, so requests do not
// count from a kill until that door has answered again.
type users struct {
	*bench
	stop         func()
	kills        map[*botworld.Node]*atomic.Int64
	sent, failed atomic.Int64
}

func (b *bench) startUsers(nodes []*botworld.Node) *users {
	ctx, cancel := context.WithCancel(b.ctx)
	var browsing sync.WaitGroup
	u := &users{bench: b, kills: map[*botworld.Node]*atomic.Int64{}, stop: func() { cancel(); browsing.Wait() }}
	for _, n := range nodes {
		kills := &atomic.Int64{}
		u.kills[n] = kills
		browsing.Go(func() { u.browse(ctx, n, kills) })
	}
	return u
}

// excuse is called before a node's kill, and again after it, so that an answer from between the two is not
// taken for the door's return.
func (u *users) excuse(n *botworld.Node) {
	if u != nil {
		u.kills[n].Add(1)
	}
}

func (u *users) browse(ctx context.Context, n *botworld.Node, kills *atomic.Int64) {
	// A connection that is used again would have Go repeat a request that broke off, and hide that.
	patient := &http.Client{Timeout: 2 * door.MaxWait, Transport: &http.Transport{DisableKeepAlives: true}}
	for visit, answeredAt := 0, int64(0); retry.Sleep(ctx, requestGap); visit++ {
		before := kills.Load()
		switch err := greet(patient, fmt.Sprint(urlOf(n.BotPort), "/items/", visit)); {
		case err == nil:
			answeredAt = before
			u.sent.Add(1)
		case kills.Load() == answeredAt:
			u.sent.Add(1)
			u.failed.Add(1)
			fmt.Fprintln(os.Stderr, time.Now().Format(time.StampMilli), "node", n.Index, err)
		}
	}
}

// greet asks beTheBackend for its usual answer.
func greet(c *http.Client, url string) error {
	answer, err := c.Get(url)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	if err == nil && string(body) != "hello\n" {
		return errors.New(answer.Status + ": " + string(body))
	}
	return err
}

func (u *users) show() {
	u.stop()
	u.bench.show(figure{
		what:  fmt.Sprintf("Requests that failed at the doors of living nodes, of %d", u.sent.Load()),
		value: float64(u.failed.Load()), goal: "none",
	})
}
