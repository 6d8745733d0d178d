package botworld

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Node is one host: a clone, a config and a bwaa process.
type Node struct {
	Index   int // 0 is the clerk
	Addr    netcache.Addr
	BotPort int // free for its bot
	User    string
	Dir     string
	Clone   string
	DataDir string
	Binary  string   // the bwaa that it runs
	Env     []string // added to this program's own
	Prefix  []string // a command that runs bwaa, such as one that enters a namespace

	files []string // the config, and its overlays

	mu      sync.Mutex
	process *os.Process
	exited  chan struct{}
}

// A NodeSpec says how a node differs from the others.
type NodeSpec struct {
	User   string        // default: Owner for the first node, and an account of its own for the rest
	Addr   netcache.Addr // default: a free port on loopback
	Clone  string        // an existing clone; default: a new one
	Config string        // a config file that the rest is laid over
	// Layers are config texts, of which the later win. In each, {{port}} stands for a port
	// that is free for this bot, and {{bot}} for the node's number.
	Layers []string
	// Final is a layer that wins even over the world's wiring.
	Final string
}

// wiring points a node at the world and at nothing else.
const wiring = `listen: %q
advertise: ""
data_dir: %q
github: {repo: %s, branch: "", user: %s, token: %s, api_url: %q, webhook_secret: %s}
network: {clerk_user: %s, clerk: %q, clerk_key: "", secret: %s, deputies: []}
bot: {repo: %q}
bwaadcast: {issues: null, nats: ""}
announce: {x: null, mastodon: null}
chat: null
fleet: null
`

// AddNode makes a host, and does not start it.
func (w *World) AddNode(spec NodeSpec) (*Node, error) {
	port, err := w.FreePort()
	if err != nil {
		return nil, err
	}
	n := &Node{Addr: cmp.Or(spec.Addr, netcache.Addr(fmt.Sprint("127.0.0.1:", port))), Binary: w.Binary}
	if n.BotPort, err = w.FreePort(); err != nil {
		return nil, err
	}
	w.mu.Lock()
	n.Index, w.nodes = len(w.nodes), append(w.nodes, n)
	clerk := w.nodes[0].Addr
	w.mu.Unlock()
	if n.User = cmp.Or(spec.User, Owner); spec.User == "" && n.Index > 0 {
		n.User = fmt.Sprint("bot-", n.Index)
		w.GitHub.AddUser(n.User, mockgithub.Read)
	}
	n.Dir = filepath.Join(w.Dir, fmt.Sprint("node-", n.Index))
	n.Clone, n.DataDir = cmp.Or(spec.Clone, filepath.Join(n.Dir, "clone")), filepath.Join(n.Dir, "data")
	if err := os.Mkdir(n.Dir, 0o700); err != nil {
		return nil, err
	}
	if spec.Clone == "" {
		if err := w.Origin.Clone(n.Clone); err != nil {
			return nil, err
		}
	}
	if spec.Config != "" {
		n.files = []string{spec.Config}
		spec.Layers = append([]string{`bwaadcast: {repo: ""}`}, spec.Layers...) // older builds do not know the key
	}
	wired := fmt.Sprintf(wiring, n.Addr, n.DataDir, Repo, n.User, mockgithub.Token(n.User), w.GitHubURL,
		w.Secret+"-hook", Owner, clerk, w.Secret, n.Clone)
	for _, layer := range append(append([]string{}, spec.Layers...), wired, spec.Final) {
		if err := n.Configure(layer); err != nil {
			return nil, err
		}
	}
	return n, nil
}

// Deliver has GitHub send its webhooks to a node.
func (w *World) Deliver(n *Node) {
	w.GitHub.SetWebhook("http://"+string(n.Addr)+"/webhook/github", w.Secret+"-hook")
}

// Configure lays more keys over the node's config, from its next start on.
func (n *Node) Configure(layer string) error {
	if layer == "" {
		return nil
	}
	file := filepath.Join(n.Dir, fmt.Sprintf("config-%d.yaml", len(n.files)))
	n.files = append(n.files, file)
	return os.WriteFile(file, []byte(fill(layer, n.Index, n.BotPort)), 0o600)
}

func fill(layer string, bot, port int) string {
	return strings.NewReplacer("{{port}}", strconv.Itoa(port), "{{bot}}", strconv.Itoa(bot)).Replace(layer)
}

// Config loads the node's config.
func (n *Node) Config() (*config.Config, error) { return config.Load(n.files[0], n.files[1:]...) }

// Command returns a bwaa command with this node's config.
func (n *Node) Command(ctx context.Context, args ...string) *exec.Cmd {
	line := slices.Concat(n.Prefix, []string{n.Binary}, args, []string{"--config", n.files[0]})
	for _, overlay := range n.files[1:] {
		line = append(line, "--overlay", overlay)
	}
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	cmd.Dir, cmd.Env = n.Dir, append(os.Environ(), n.Env...)
	return cmd
}

// Start runs the node, with its output added to its log.
func (n *Node) Start() error {
	log, err := os.OpenFile(n.logFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := n.Command(context.Background(), "run")
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, ownGroup()
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // its log says how it ended
		close(exited)
	}()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.process, n.exited = cmd.Process, exited
	return nil
}

func (n *Node) running() (*os.Process, chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	select {
	case <-n.exited:
		return nil, nil
	default:
		return n.process, n.exited
	}
}

// Pid returns the node's process ID, or 0 if it is not running.
func (n *Node) Pid() int {
	if p, _ := n.running(); p != nil {
		return p.Pid
	}
	return 0
}

// Signal sends the node's process a signal.
func (n *Node) Signal(sig syscall.Signal) {
	if p, _ := n.running(); p != nil {
		_ = p.Signal(sig) // it may have just ended
	}
}

// Kill ends the node as a power cut would, except that its bot is left to notice.
func (n *Node) Kill() {
	if p, exited := n.running(); p != nil {
		_ = p.Kill()
		<-exited
	}
}

// Stop ends the node in order.
func (n *Node) Stop() {
	if p, exited := n.running(); p != nil {
		n.Signal(syscall.SIGTERM)
		n.Signal(syscall.SIGCONT)
		select {
		case <-exited:
		case <-time.After(time.Minute):
			n.Kill()
		}
	}
}

func (n *Node) logFile() string { return filepath.Join(n.Dir, "node.log") }

// Log returns all that the node has printed.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.logFile()) // empty before its first start
	return string(text)
}

// ErrExited is wrapped by the error for a node that is not running.
var ErrExited = errors.New("is not running")

// Netinit reads the node's /netinit.
func (n *Node) Netinit(ctx context.Context) (api.Netinit, error) {
	return get[api.Netinit](ctx, n, "/netinit")
}

// Netcache reads the node's /netcache.
func (n *Node) Netcache(ctx context.Context) (api.Netcache, error) {
	return get[api.Netcache](ctx, n, "/netcache")
}

func get[T any](ctx context.Context, n *Node, path string) (T, error) {
	page, err := api.Get[T](ctx, n.Addr, path)
	if err != nil && n.Pid() == 0 {
		err = fmt.Errorf("the node at %s %w: %s", n.Addr, ErrExited, clip.Tail(n.Log(), 300))
	}
	return page, err
}

// Fleet reads the node's /fleet.
func (n *Node) Fleet(ctx context.Context) (api.Fleet, error) {
	return api.Get[api.Fleet](ctx, n.Addr, "/fleet")
}
