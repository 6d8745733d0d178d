package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

// A process is one of another program's, whose lines are timed as they arrive.
type process struct {
	cmd  *exec.Cmd
	port int

	mu    sync.Mutex
	lines map[string]time.Time
}

func (b *bench) spawn(port int, name string, args ...string) *process {
	p := &process{cmd: exec.CommandContext(b.ctx, name, args...), port: port, lines: map[string]time.Time{}}
	lines := bufio.NewScanner(must(p.cmd.StdoutPipe()))
	if err := p.cmd.Start(); err != nil {
		check(fmt.Errorf("%w; Debian has it as serf or etcd-server", err))
	}
	go func() {
		for lines.Scan() {
			p.mu.Lock()
			p.lines[lines.Text()+" "] = time.Now()
			p.mu.Unlock()
		}
	}()
	return p
}

func (p *process) kill() { _, _ = p.cmd.Process.Kill(), p.cmd.Wait() }

// said returns when the process printed some text, or the zero time.
func (p *process) said(text string) time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	for line, at := range p.lines {
		if strings.Contains(line, text+" ") {
			return at
		}
	}
	return time.Time{}
}

// agents are a Serf cluster with default settings.
type agents struct {
	*bench
	ports *botworld.World
	list  []*process
	named int
}

func (b *bench) serf(size int) (*agents, func()) {
	a := &agents{bench: b, ports: must(botworld.New(""))}
	for range size - 1 {
		a.list = append(a.list, a.add())
		a.heard(a.list[:1], fmt.Sprint("EventMemberJoin: agent-", a.named), 10*time.Millisecond)
	}
	time.Sleep(5 * time.Second) // for the joins' gossip to die down
	return a, func() {
		for _, p := range a.list {
			p.kill()
		}
		check(a.ports.Close())
	}
}

func (a *agents) add() *process {
	a.named++
	// Serf needs a port's UDP twin, which a world keeps for itself, so it binds a second loopback address.
	port, rpc := must(a.ports.FreePort()), must(a.ports.FreePort())
	args := []string{
		"agent", fmt.Sprint("-node=agent-", a.named),
		fmt.Sprint("-bind=127.0.0.2:", port), fmt.Sprint("-rpc-addr=127.0.0.1:", rpc),
	}
	if len(a.list) > 0 {
		args = append(args, "-join="+strings.TrimPrefix(a.list[0].cmd.Args[3], "-bind="))
	}
	return a.spawn(rpc, "serf", args...)
}

// heard returns when the last of the agents printed some text.
func (a *agents) heard(list []*process, text string, pause time.Duration) (last time.Time) {
	for _, p := range list {
		a.await("Serf says "+text, func() bool {
			at := p.said(text)
			if last = slices.MaxFunc([]time.Time{last, at}, time.Time.Compare); at.IsZero() {
				time.Sleep(pause)
			}
			return !at.IsZero()
		})
	}
	return last
}

func (a *agents) join() float64 {
	members := a.list
	return a.median(func() time.Duration {
		time.Sleep(time.Second)
		start := time.Now()
		a.list = append(a.list, a.add())
		return a.heard(members, fmt.Sprint("EventMemberJoin: agent-", a.named), 300*time.Millisecond).Sub(start)
	})
}

func (a *agents) event() float64 {
	round := 0
	return a.median(func() time.Duration {
		time.Sleep(2 * time.Second)
		round++
		start, name := time.Now(), fmt.Sprint("order-", round)
		execute(exec.CommandContext(a.ctx, "serf", "event",
			fmt.Sprint("-rpc-addr=127.0.0.1:", a.list[0].port), "-coalesce=false", name))
		return a.heard(a.list, "user-event: "+name, 300*time.Millisecond).Sub(start)
	})
}

// failure measures until the first agent says that a killed one has failed.
func (a *agents) failure() float64 {
	return a.median(func() time.Duration {
		last := len(a.list) - 1
		text, start := fmt.Sprint("EventMemberFailed: agent-", last+1), time.Now()
		a.list[last].kill()
		a.list = a.list[:last]
		return a.await("Serf notices", func() bool {
			time.Sleep(10 * time.Millisecond)
			return slices.ContainsFunc(a.list, func(p *process) bool { return !p.said(text).IsZero() })
		}).Sub(start)
	})
}

// etcdFailover measures from the kill of the leader of three to the next write that is accepted.
func (b *bench) etcdFailover() float64 {
	ports := must(botworld.New(""))
	defer func() { check(ports.Close()) }()
	var peers, cluster []string
	for i := range 3 {
		peers = append(peers, fmt.Sprint("http://127.0.0.1:", must(ports.FreePort())))
		cluster = append(cluster, fmt.Sprint(i, "=", peers[i]))
	}
	members := make([]*process, 3)
	start := func(i, port int) {
		url := fmt.Sprint("http://127.0.0.1:", port)
		members[i] = b.spawn(port, "etcd", fmt.Sprint("--name=", i),
			"--data-dir="+filepath.Join(ports.Dir, fmt.Sprint(i)), "--initial-cluster="+strings.Join(cluster, ","),
			"--listen-peer-urls="+peers[i], "--initial-advertise-peer-urls="+peers[i],
			"--listen-client-urls="+url, "--advertise-client-urls="+url)
	}
	for i := range members {
		start(i, must(ports.FreePort()))
		defer func() { members[i].kill() }()
	}
	quick := &http.Client{Timeout: 50 * time.Millisecond}
	call := func(p *process, path, body string) (answer etcdAnswer, ok bool) {
		resp, err := quick.Post(fmt.Sprint("http://127.0.0.1:", p.port, path),
			"application/json", strings.NewReader(body))
		if err != nil {
			return answer, false
		}
		defer resp.Body.Close()
		ok = json.NewDecoder(resp.Body).Decode(&answer) == nil && resp.StatusCode == http.StatusOK
		return answer, ok
	}
	return b.median(func() time.Duration {
		time.Sleep(3 * time.Second)
		leader := -1
		b.await("etcd has a leader", func() bool {
			leader = slices.IndexFunc(members, func(p *process) bool {
				status, ok := call(p, "/v3/maintenance/status", "{}")
				return ok && status.Leader == status.Header.Member
			})
			return leader >= 0
		})
		killed := time.Now()
		members[leader].kill()
		took := b.await("etcd takes a write", func() bool {
			_, ok := call(members[(leader+1)%3], "/v3/kv/put", `{"key":"aw==","value":"dg=="}`)
			return ok
		}).Sub(killed)
		start(leader, members[leader].port)
		return took
	})
}

type etcdAnswer struct {
	Leader string
	Header struct {
		Member string `json:"member_id"`
	}
}
