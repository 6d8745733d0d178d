// Package control is how the command line operates the node on its own host: over the
// peer API, with the node's own key.
package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"path/filepath"
	"syscall"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// KeyFile is the node's private key, in its data folder.
const KeyFile = "node.key"

// A Command is the name of an operation, with its request and its reply.
type Command[Request, Reply any] string

// None is an empty request or reply.
type None struct{}

// The commands.
const (
	Sloth    Command[sloth.Order, sloth.Order] = "sloth"
	Retry    Command[int, None]                = "retry"
	Pause    Command[bool, Standstill]         = "pause"
	Evict    Command[netcache.Addr, None]      = "evict"
	Backup   Command[None, []byte]             = "backup"
	Clerk    Command[None, peer.Target]        = "clerk"
	Upgrade  Command[string, netcache.Result]  = "upgrade"
	Rollback Command[None, netcache.Result]    = "rollback"

	RollbackAll Command[None, Retreat]         = "rollback-all"
	Restart     Command[None, netcache.Result] = "restart"
	Reload      Command[None, Reloaded]        = "reload"
	// Traffic is how the node's own pages learn of the door. Its reply is nil if there is none.
	Traffic Command[None, *api.Door] = "traffic"
)

// Reloaded says what a reload has done.
type Reloaded struct {
	Applied     []string `json:"applied"`      // the keys that have changed
	NeedRestart []string `json:"need_restart"` // those that keep their values until the node is restarted
	Restarted   bool     `json:"restarted"`    // the bot was
	Rejoins     bool     `json:"rejoins"`      // the node is checking in again
}

// A Standstill says why the waves wait for a person, if they do.
type Standstill struct {
	Reason string `json:"reason,omitempty"`
}

// A Retreat says which of the hosts on a commit go back from it.
type Retreat struct {
	From    netcache.Head   `json:"from"`
	Going   []netcache.Addr `json:"going,omitempty"`
	Staying []netcache.Addr `json:"staying,omitempty"`
}

// Two operations of the peer protocol that bwaa check uses too.
const (
	Ping Command[None, Pong] = "ping"
	// CallBack has a node ping the caller, at the address and the key that it calls with.
	CallBack Command[None, None] = "call-back"
)

// A Pong is how a node stands.
type Pong struct {
	Clerk   bool `json:"clerk"`
	Council bool `json:"council,omitempty"` // it is a deputy, in a council that has been founded
	Seats   int  `json:"seats,omitempty"`   // in that council
	// Voters are who has those seats. An older node does not say.
	Voters []netcache.Key `json:"voters,omitempty"`
	Deaf   bool           `json:"deaf,omitempty"` // it is a deputy that stays out of Raft for now
}

// ErrNoNode starts the errors that say that this host's node cannot be found.
var ErrNoNode = errors.New("no node")

// Send has the node that runs with cfg carry out the command.
func (c Command[Request, Reply]) Send(
	ctx context.Context, cfg *config.Config, request Request,
) (reply Reply, err error) {
	id, err := peer.LoadIdentity(filepath.Join(string(cfg.DataDir), KeyFile))
	if errors.Is(err, fs.ErrNotExist) {
		return reply, fmt.Errorf("%w has run in %s; start one with bwaa run, as this user", ErrNoNode, cfg.DataDir)
	}
	if err != nil {
		return reply, err
	}
	client := peer.NewClient(id, "", "")
	defer client.Close()
	addr := LocalAddr(cfg)
	err = client.Call(ctx, peer.Target{Addr: addr, Key: id.Key}, string(c), request, &reply)
	return reply, Explain(err, addr)
}

// Explain rewords the error of a request to this host's node, if none is there.
func Explain(err error, addr netcache.Addr) error {
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%w is running at %s; start it with bwaa run", ErrNoNode, addr)
	}
	return err
}

// LocalAddr returns where the node listens, as seen from its own host.
func LocalAddr(cfg *config.Config) netcache.Addr {
	host, port, _ := net.SplitHostPort(cfg.Listen)
	if ip := net.ParseIP(host); host == "" || ip != nil && ip.IsUnspecified() {
		host = "127.0.0.1"
	}
	return netcache.Addr(net.JoinHostPort(host, port))
}

// AwaitRole waits, for at most the given time, until the node has a role.
func AwaitRole(ctx context.Context, cfg *config.Config, patience time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for retry.Sleep(ctx, 50*time.Millisecond) {
		if page, err := api.Get[api.Netinit](ctx, LocalAddr(cfg), "/netinit"); err == nil && page.Role != netcache.New {
			return
		}
	}
}
