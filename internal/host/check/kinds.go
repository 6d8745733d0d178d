package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"

	"github.com/bwaa-net/bwaa/internal/config"
)

// probe returns nil if a check passes. The error holds none of the bot's words.
//
// A new kind of check needs a kind_NAME.go, a case here, and a field in config.Check that config validates
// and bwaa join writes. One that looks at a port also belongs in port_taken.go.
func (c *Checker) probe(ctx context.Context, check *config.Check, out io.Writer) error {
	limit := cmp.Or(check.Timeout, config.DefaultCheckTimeout)
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var err error
	own := net.JoinHostPort("127.0.0.1", strconv.Itoa(c.Instance.Port))
	switch path, behindDoor := c.ownPath(check); {
	case behindDoor && check.HTTP != "":
		err = probeHTTP(ctx, "http://"+own+path)
	case behindDoor:
		err = probeTCP(ctx, own)
	case check.HTTP != "":
		err = probeHTTP(ctx, check.HTTP)
	case check.TCP != "":
		err = probeTCP(ctx, config.HostPort(check.TCP))
	default:
		err = c.probeRun(ctx, check.Run, out)
	}
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("gave no answer in %v", limit)
	}
	return err
}

// plain rewords an error without the bot's own words.
func plain(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("got %w", op.Err)
	}
	return errors.New("got no valid answer")
}
