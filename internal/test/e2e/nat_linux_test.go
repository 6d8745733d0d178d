package e2e

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

// hostBehindNAT returns a host on a private network, whose router lets it dial out and lets nothing in.
func (l *lan) hostBehindNAT() *node {
	nft := testenv.Program(l.t, "nft")
	spec := l.spec("bot: {build: '', run: echo up; sleep 1000, services: null}\nnetwork: {fail_after: 3s}")
	spec.Addr, spec.User = "198.51.100.2:3000", botworld.Owner
	n, router, home := l.add(spec), l.namespace("router"), l.namespace("home")
	l.must("-n %shub link add uplink up master east type veth peer name wan netns %s", l.name, router)
	l.must("-n %s link add inside up type veth peer name eth0 netns %s", router, home)
	for _, step := range []string{
		router + " address add 192.0.2.100/24 dev wan", router + " link set wan up",
		router + " address add 198.51.100.1/24 dev inside", home + " address add 198.51.100.2/24 dev eth0",
		home + " link set eth0 up", home + " link set lo up", home + " route add default via 198.51.100.1",
	} {
		l.must("-n %s", step)
	}
	l.within(router, func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0o600) })
	testenv.Need(l.t, l.try("netns exec %s %s add table ip nat ; add chain ip nat out "+
		"{ type nat hook postrouting priority 100 ; } ; add rule ip nat out oifname wan masquerade", router, nft))
	n.Prefix = []string{l.ip, "netns", "exec", home}
	return n
}

// within runs a step in a namespace. Its thread must come back and live on: Linux kills each node that a
// thread has started when that thread ends, and those may be any test's.
func (l *lan) within(namespace string, step func() error) {
	file := testenv.Must(os.Open("/run/netns/" + namespace))
	defer file.Close()
	runtime.LockOSThread()
	home := testenv.Must(os.Open("/proc/thread-self/ns/net"))
	defer home.Close()
	err := unix.Setns(int(file.Fd()), unix.CLONE_NEWNET)
	if err == nil {
		err = step()
	}
	testenv.OK(l.t, unix.Setns(int(home.Fd()), unix.CLONE_NEWNET))
	runtime.UnlockOSThread()
	testenv.OK(l.t, err)
}

// lendGitHub has the mock answer on a host's own loopback.
func (l *lan) lendGitHub(n *node) {
	hub := testenv.Must(url.Parse(l.GitHubURL))
	server := &http.Server{Handler: httputil.NewSingleHostReverseProxy(hub), ReadHeaderTimeout: time.Minute}
	l.t.Cleanup(func() { _ = server.Close() })
	l.within(n.Prefix[3], func() error {
		listener, err := net.Listen("tcp", hub.Host)
		if err == nil {
			go func() { _ = server.Serve(listener) }()
		}
		return err
	})
}

func (l *lan) joins(n *node) {
	l.t.Helper()
	testenv.OK(l.t, n.Start())
	l.eventually("it joins", func() bool { return l.page(n).Role != "" && l.page(n).Role != netcache.New })
}

func TestAHostBehindNAT(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	clerk, hidden := l.host(), l.hostBehindNAT()
	l.lendGitHub(clerk)
	l.lendGitHub(hidden)
	l.joins(clerk)
	contains(t, l.run(hidden, 0, "check"), "warn  address", "only dials out")
	l.joins(hidden)
	ref := l.open(good("one"))
	l.awaitStatus(ref, "success")
	l.run(hidden, 0, "logs", fmt.Sprint(ref.PR))

	// It follows the merge, and so leads a class whose tester cannot reach it.
	head := l.merge(ref)
	l.eventually("it takes the merge", func() bool { return l.page(hidden).Head == head })
	tester := l.host("bot: {run: echo up; sleep 1000}")
	l.lendGitHub(tester)
	l.joins(tester)
	if got := l.page(hidden).Role + " " + l.page(tester).Role; got != "DISPATCH TEST" {
		t.Fatalf("they are %s", got)
	}
	ref = l.open(good("two"))
	l.awaitStatus(ref, "success")
	l.run(tester, 0, "logs", fmt.Sprint(ref.PR))
}

func TestHostNames(t *testing.T) {
	t.Parallel()
	unshare, l := testenv.Program(t, "unshare"), newLAN(t)
	hosts := filepath.Join(l.Dir, "hosts")
	testenv.OK(t, os.WriteFile(hosts,
		[]byte("192.0.2.1 a.test\n192.0.2.2 b.test\n192.0.2.3 c.test\n192.0.2.4 d.test"), 0o600))
	for i, name := range []string{"a", "b", "c", "d"} {
		final := "listen: 0.0.0.0:3000\nadvertise: " + name + ".test:3000\nnetwork:\n  clerk: a.test:3000\n"
		if i < 3 {
			final += "  deputies: [a.test:3000, b.test:3000, c.test:3000]\n"
		}
		n := l.host(final)
		n.Prefix = append(n.Prefix, unshare, "-m", "sh", "-c", `mount --bind "$0" /etc/hosts && exec "$@"`, hosts)
		l.joins(n)
		if id := l.page(n).ID; !strings.Contains(id, fmt.Sprint("192.0.2.", i+1)) {
			t.Errorf("%s has the ID %s", name, id)
		}
	}
	last := l.Nodes()[3]
	contains(t, l.run(last, 0, "invite"), "bwaa1_")
	l.eventually("the deputies have their seats", func() bool {
		return !strings.Contains(fmt.Sprint(l.page(l.clerk()).Warnings), "deputies")
	})
	l.clerk().Kill()
	l.eventually("a deputy takes over", func() bool {
		return l.page(l.Nodes()[1]).Role == netcache.Clerk || l.page(l.Nodes()[2]).Role == netcache.Clerk
	})
}
