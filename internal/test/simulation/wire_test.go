package simulation

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"sync"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
)

// A wire carries calls between nodes, and loses, delays and repeats them.
type wire struct {
	mu     sync.Mutex
	random *rand.Rand
	nodes  map[netcache.Addr]*life
	sides  map[netcache.Addr]int // nodes on different sides cannot talk
	cut    [2]netcache.Addr      // nor can these two
	faults float64               // the chance of each kind of fault
	// tamper changes a request on its way, to plant a bug.
	tamper func(*peer.Request)
}

func (w *wire) set(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
}

func (w *wire) plug(addr netcache.Addr, l *life) { w.set(func() { w.nodes[addr] = l }) }

func (w *wire) linked(a, b netcache.Addr) bool {
	return w.sides[a] == w.sides[b] && w.cut != [2]netcache.Addr{a, b} && w.cut != [2]netcache.Addr{b, a}
}

// A fate is what happens to one message.
type fate struct {
	lost   bool
	delay  time.Duration
	repeat time.Duration // after which it arrives again, if not 0
}

func (w *wire) fate(from, to netcache.Addr) (f fate) {
	w.set(func() {
		f = fate{
			lost:  !w.linked(from, to) || w.random.Float64() < w.faults,
			delay: time.Duration(1+w.random.IntN(5)) * time.Millisecond,
		}
		if w.random.Float64() < w.faults {
			f.delay = time.Duration(w.random.Int64N(int64(8 * time.Second)))
		}
		if w.random.Float64() < 2*w.faults {
			f.repeat = 1 + time.Duration(w.random.Int64N(int64(30*time.Second)))
		}
	})
	return f
}

// A port is one node's roles.Transport.
type port struct {
	*wire
	addr netcache.Addr
	self *life
}

type answer struct {
	body []byte
	key  netcache.Key
	err  error
}

func (p port) Call(ctx context.Context, to peer.Target, op string, request, reply any) error {
	_, err := p.exchange(ctx, to, peer.Request{Op: op}, request, reply)
	return err
}

func (p port) Introduce(ctx context.Context, to peer.Target, op string, request, reply any) (netcache.Key, error) {
	return p.exchange(ctx, to, peer.Request{Op: op, Proved: true}, request, reply)
}

func (p port) Died(_ context.Context, addr netcache.Addr) (dead bool) {
	p.set(func() { dead = p.nodes[addr] == nil && p.linked(p.addr, addr) })
	return dead
}

func (p port) exchange(
	ctx context.Context, to peer.Target, r peer.Request, request, reply any,
) (_ netcache.Key, err error) {
	r.From, r.Key = p.addr, p.self.key
	if r.Body, err = json.Marshal(request); err != nil {
		return "", err
	}
	p.set(func() {
		if p.tamper != nil {
			p.tamper(&r)
		}
	})
	there, back := p.fate(p.addr, to.Addr), p.fate(to.Addr, p.addr)
	answers := make(chan answer, 1)
	// The receiver sees the caller hang up only if the caller's node has died.
	if !there.lost && p.self.ctx.Err() == nil {
		time.AfterFunc(there.delay, func() {
			if a := p.deliver(to, r); !back.lost {
				time.AfterFunc(back.delay, func() { answers <- a })
			}
		})
		if there.repeat > 0 {
			time.AfterFunc(there.repeat, func() { p.deliver(to, r) })
		}
	}
	// A real connection on which something was lost breaks in the end.
	broken := make(chan struct{})
	if there.lost || back.lost {
		go func() {
			retry.Sleep(ctx, 10*time.Second)
			close(broken)
		}()
	}
	select {
	case a := <-answers:
		if a.err == nil {
			a.err = json.Unmarshal(a.body, reply)
		}
		return a.key, a.err
	case <-broken:
		return "", errors.Join(ctx.Err(), syscall.ETIMEDOUT)
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

func (p port) deliver(to peer.Target, r peer.Request) (a answer) {
	var receiver *life
	p.set(func() {
		if receiver = p.nodes[to.Addr]; receiver != nil {
			receiver.tasks.Add(1)
		}
	})
	if receiver == nil {
		return answer{err: syscall.ECONNREFUSED}
	}
	defer receiver.tasks.Done()
	if to.Key != "" && to.Key != receiver.key {
		return answer{err: peer.Errorf(peer.WrongKey, "another key")}
	}
	ctx, cancel := context.WithCancel(receiver.ctx)
	defer cancel()
	if p.self.ctx.Err() == nil {
		defer context.AfterFunc(p.self.ctx, cancel)()
	}
	reply, err := receiver.roles.Serve(ctx, r)
	if receiver.ctx.Err() != nil {
		return answer{err: syscall.ECONNRESET}
	}
	if a = (answer{key: receiver.key, err: err}); err == nil {
		a.body, a.err = json.Marshal(reply)
	}
	return a
}
