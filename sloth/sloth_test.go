package sloth

import (
	"testing"
	"testing/synctest"
	"time"
)

const ms = time.Millisecond

func TestResolve(t *testing.T) {
	all := Order{Delay: 20 * ms, Epoch: 1, Seq: 5}
	onA := Order{Delay: 5 * ms, Heads: []string{"a"}, Epoch: 1, Seq: 6}
	notA := Order{Delay: 30 * ms, NotHeads: []string{"a"}, Epoch: 1, Seq: 7}
	class := func(delay time.Duration, epoch, seq uint64) *Order {
		return &Order{delay, []string{"a"}, nil, epoch, seq}
	}
	for name, c := range map[string]struct {
		Sources
		want time.Duration
	}{
		"the config, without an order": {Sources{Config: 50 * ms}, 50 * ms},
		"an order replaces the config": {Sources{Config: 50 * ms, Clerk: []Order{all}}, 20 * ms},
		"the newest that matches":      {Sources{Clerk: []Order{all, onA, notA}}, 5 * ms},
		"a newer dispatcher's order": {
			Sources{Clerk: []Order{all, notA}, Dispatcher: class(40*ms, 1, 5)}, 40 * ms,
		},
		"not an older one":              {Sources{Clerk: []Order{all}, Dispatcher: class(40*ms, 1, 4)}, 20 * ms},
		"nor one from an earlier epoch": {Sources{Clerk: []Order{all}, Dispatcher: class(40*ms, 0, 99)}, 20 * ms},
		"a dispatcher cannot undercut":  {Sources{Clerk: []Order{all}, Dispatcher: class(ms, 1, 9)}, 20 * ms},
		"another class's order": {
			Sources{Config: ms, Dispatcher: &Order{Delay: Longest, Heads: []string{"b"}}}, ms,
		},
		"the trial sloth, when it is largest": {Sources{Clerk: []Order{all}, Trial: 300 * ms}, 300 * ms},
	} {
		if got := c.Resolve("a"); got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}

func TestStandingOrdersAreBounded(t *testing.T) {
	var standing []Order
	var err error
	for i := 0; err == nil; i++ {
		var next []Order
		if next, err = Append(standing, Order{Heads: []string{string(rune(i / 2))}}); err == nil {
			standing = next
		}
	}
	if len(standing) != maxOrders {
		t.Errorf("%d orders stand", len(standing))
	}
	if standing, err = Append(standing, Order{}); err != nil || len(standing) != 1 {
		t.Errorf("an order to all leaves %d, %v", len(standing), err)
	}
}

func TestAnOrderRetimesAWaitUnderWay(t *testing.T) {
	for to, want := range map[time.Duration]time.Duration{
		ms: 2 * time.Second, 5 * time.Second: 5 * time.Second, Longest: Longest,
	} {
		synctest.Test(t, func(t *testing.T) {
			d, start := NewDelay(10*time.Second), time.Now()
			time.AfterFunc(2*time.Second, func() { d.Set(to) })
			if err := d.Wait(t.Context(), start); err != nil || time.Since(start) != want {
				t.Errorf("changed to %v, it waited %v (%v), want %v", to, time.Since(start), err, want)
			}
		})
	}
}
