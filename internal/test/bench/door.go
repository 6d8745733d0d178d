package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/gorilla/websocket"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

const (
	idleSockets = 5000
	largeBody   = 1 << 30
)

const nginxConfig = `daemon off;
worker_processes auto;
pid nginx.pid;
events {}
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
	uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	upstream bot { server 127.0.0.1:%d; keepalive 128; }
	server {
		listen 127.0.0.1:%d;
		location / { proxy_pass http://bot; proxy_http_version 1.1; proxy_set_header Connection ""; }
	}
}
`

const caddyConfig = `{
	admin off
	auto_https off
}
http://127.0.0.1:%[2]d {
	bind 127.0.0.1
	reverse_proxy 127.0.0.1:%[1]d
}
`

// door measures the front door's speed and memory. Each figure gets a fresh node.
func (b *bench) door() {
	for _, measure := range []func(*botworld.World, *botworld.Node){b.doorRate, b.doorSockets, b.doorBodies} {
		func() {
			w, end := b.world(botworld.Files{"README": "bot\n"})
			defer end()
			measure(w, b.start(w, botworld.NodeSpec{Layers: []string{fmt.Sprintf(`bot:
  run: exec %s be-the-backend
  serve: {listen: "127.0.0.1:{{port}}"}
`, b.self)}}))
		}()
	}
}

func urlOf(port int) string { return fmt.Sprint("http://127.0.0.1:", port) }

// doorRate puts the same process behind each proxy, and takes them in turns so that a busy spell hits all.
func (b *bench) doorRate(w *botworld.World, n *botworld.Node) {
	answer, err := client.Get(urlOf(n.BotPort) + "/port")
	check(err)
	defer answer.Body.Close()
	direct := must(strconv.Atoi(string(must(io.ReadAll(answer.Body)))))
	nginx, caddy := must(w.FreePort()), must(w.FreePort())
	defer b.proxy(nginxConfig, direct, nginx, "nginx", "-p", ".", "-e", "stderr", "-c", "config")()
	defer b.proxy(caddyConfig, direct, caddy, "caddy", "run", "--adapter", "caddyfile", "--config", "config")()

	rates, tails := map[int][]float64{}, map[int][]float64{}
	for range b.rounds {
		for _, port := range []int{direct, nginx, caddy, n.BotPort} {
			rate, p99 := b.wrk(port)
			rates[port], tails[port] = append(rates[port], rate), append(tails[port], p99)
		}
	}
	middle := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
	rate := func(port int) float64 { return middle(rates[port]) }
	tail := func(port int) float64 { return middle(tails[port]) }
	b.show(figure{
		fmt.Sprintf("10,000 requests through the door, at %.0f a second (direct %.0f, nginx %.0f, Caddy %.0f)",
			rate(n.BotPort), rate(direct), rate(nginx), rate(caddy)),
		"s", 10_000 / rate(n.BotPort), 10_000 / rate(caddy), "Caddy", "0.8 times that", 8000 / rate(caddy),
	})
	b.show(figure{
		fmt.Sprintf("Their 99th percentile (direct %.3g ms, nginx %.3g ms)", tail(direct), tail(nginx)),
		"ms", tail(n.BotPort), tail(caddy), "Caddy", "no more", tail(caddy),
	})
}

// proxy starts another proxy, with all its files in a folder of its own.
func (b *bench) proxy(config string, backend, port int, name string, args ...string) (stop func()) {
	cmd := exec.CommandContext(b.ctx, name, args...)
	cmd.Dir = must(os.MkdirTemp(b.dir, name))
	cmd.Env = []string{"HOME=" + cmd.Dir}
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // KILL would leave nginx's workers
	check(os.WriteFile(filepath.Join(cmd.Dir, "config"), fmt.Appendf(nil, config, backend, port), 0o600))
	if err := cmd.Start(); err != nil {
		check(fmt.Errorf("%w; Debian has it as nginx-light or caddy", err))
	}
	b.await(name+" answers", func() bool {
		answer, err := client.Get(urlOf(port))
		return err == nil && answer.Body.Close() == nil
	})
	return func() { _, _ = cmd.Cancel(), cmd.Wait() }
}

var (
	wrkFigures  = regexp.MustCompile(`(?s) 99%\s+(\S+).*Requests/sec:\s+(\S+)`)
	wrkFailures = regexp.MustCompile(`Socket errors|Non-2xx`)
)

// wrk returns the requests a second, and the 99th percentile in milliseconds.
func (b *bench) wrk(port int) (rate, p99 float64) {
	out := must(exec.CommandContext(b.ctx, "wrk", "-t1", "-c64", "-d2s", "--latency", urlOf(port)).Output())
	figures := wrkFigures.FindStringSubmatch(string(out))
	if figures == nil || wrkFailures.Match(out) {
		check(fmt.Errorf("requests failed:\n%s", out))
	}
	return must(strconv.ParseFloat(figures[2], 64)), must(time.ParseDuration(figures[1])).Seconds() * 1000
}

func (b *bench) doorSockets(_ *botworld.World, n *botworld.Node) {
	before := memoryOf(n.Pid(), "VmRSS")
	for range idleSockets {
		socket, answer, err := websocket.DefaultDialer.DialContext(b.ctx,
			fmt.Sprintf("ws://127.0.0.1:%d/socket", n.BotPort), nil)
		check(err)
		defer socket.Close()
		check(answer.Body.Close())
		check(socket.WriteMessage(websocket.TextMessage, []byte("hello")))
		_, _, err = socket.ReadMessage()
		check(err)
	}
	b.show(figure{
		"The node's memory with 5,000 idle WebSockets", "MiB", memoryOf(n.Pid(), "VmRSS"), before,
		"with none", "that + 32 KiB each", before + idleSockets*32.0/1024,
	})
}

func (b *bench) doorBodies(_ *botworld.World, n *botworld.Node) {
	before, start := memoryOf(n.Pid(), "VmHWM"), time.Now()
	request := must(http.NewRequestWithContext(b.ctx, http.MethodPost, urlOf(n.BotPort)+"/large",
		io.LimitReader(filler{}, largeBody)))
	request.ContentLength = largeBody
	answer, err := http.DefaultClient.Do(request)
	check(err)
	defer answer.Body.Close()
	if size := must(io.Copy(io.Discard, answer.Body)); size != largeBody {
		check(fmt.Errorf("%d of %d bytes came back", size, largeBody))
	}
	b.show(figure{
		fmt.Sprintf("The node's peak memory with 1 GiB up and down, in %.1f s", time.Since(start).Seconds()),
		"MiB", memoryOf(n.Pid(), "VmHWM"), before, "before", "that + 8 MiB", before + 8,
	})
}
