package council

import (
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/bwaa-net/bwaa/internal/retry"
)

// stagger is the head start that each deputy gives the one before it, to spare a split vote.
const stagger = 150 * time.Millisecond

// watchLeader calls an election as soon as the leader is known to be dead. Raft's own
// timeouts can then be long enough for a host that is busy with a build.
func (c *Council) watchLeader(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.stream.hungUp:
		}
		leader, _ := c.raft.LeaderWithID()
		if leader == "" || leader == addressOf(c.opts.Self) || !c.opts.Client.Died(ctx, targetOf(leader).Addr) {
			continue
		}
		heirs := slices.DeleteFunc(slices.Clone(c.servers()), func(s raft.Server) bool { return s.Address == leader })
		turn := slices.IndexFunc(heirs, func(s raft.Server) bool { return s.Address == addressOf(c.opts.Self) })
		if turn < 0 || !retry.Sleep(ctx, time.Duration(turn)*stagger) {
			continue
		}
		if now, _ := c.raft.LeaderWithID(); now == "" || now == leader {
			c.stand()
		}
	}
}

// stand starts an election now, by the message with which a leader hands over. If it is
// lost, the ordinary timeout does the same later.
func (c *Council) stand() {
	self := addressOf(c.opts.Self)
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(c.opts.Self.Key), Addr: []byte(self)}
	_ = c.transport.TimeoutNow(raft.ServerID(c.opts.Self.Key), self, &raft.TimeoutNowRequest{RPCHeader: header}, &raft.TimeoutNowResponse{})
}
