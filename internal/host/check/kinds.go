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
	check, err := c.aim(check)
	switch {
	case err != nil:
	case check.HTTP != "":
		err = probeHTTP(ctx, check.HTTP, check.Expect)
	case check.Socket():
		err = probeStream(ctx, "unix", check.TCP, check.Expect)
	case check.TCP != "":
		err = probeStream(ctx, "tcp", config.HostPort(check.TCP), check.Expect)
	case check.Log != "":
		err = c.probeLog(check)
	case check.IRC != nil:
		err = c.probeIRC(ctx, check)
	default:
		err = c.probeRun(ctx, check, out)
	}
	if _, told := errors.AsType[reason](err); err != nil && !told && ctx.Err() != nil {
		return fmt.Errorf("gave no answer in %v", limit)
	}
	return err
}

// aim returns a check as it is for this copy of the bot: with its port, and the values of its variables.
func (c *Checker) aim(check *config.Check) (*config.Check, error) {
	aimed := *check
	if path, own := c.ownPath(check); own {
		address := net.JoinHostPort("127.0.0.1", strconv.Itoa(c.Instance.Port))
		if check.HTTP != "" {
			aimed.HTTP = "http://" + address + path
		} else {
			aimed.TCP = address
		}
	}
	if len(aimed.Variables()) == 0 {
		return &aimed, nil
	}
	expanded, unset := aimed.Expand(c.Launcher.Variables(c.Instance))
	switch key, err := expanded.Malformed(); {
	case len(unset) > 0 && (err != nil || check.HTTP == ""):
		return nil, reasonf("names ${%s}, which the bot is not given", unset[0])
	case err != nil:
		return nil, reasonf("has a variable with an unfit value: %s %v", key, err)
	}
	return expanded, nil
}
