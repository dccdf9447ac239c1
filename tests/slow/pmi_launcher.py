"""Starts ranks of Intel MPI under Wine, and serves them the PMI-1 protocol on a loopback port.

Intel's mpiexec hands each rank an inherited socket, on which a rank under Wine 8 cannot write.
Only the start-up goes through here: the ranks pass their messages through Intel's shared memory.
"""

import os
import socketserver
import subprocess
import tempfile
import threading
from contextlib import ExitStack


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, size):
        super().__init__(("127.0.0.1", 0), Rank)
        self.size, self.barrier, self.processes = size, threading.Barrier(size), []
        self.values = {"PMI_process_mapping": f"(vector,(0,1,{size}))"}

    def kill_ranks(self):
        for process in self.processes:
            process.kill()


class Rank(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            request = dict(word.split("=", 1) for word in line.decode().split() if "=" in word)
            self.wfile.write("".join(f"cmd={answer}\n" for answer in self.answers(request)).encode())

    def answers(self, request):
        server = self.server
        match request["cmd"]:
            case "initack":
                return ["initack", f"set size={server.size}", f"set rank={request['pmiid']}", "set debug=0"]
            case "init":
                return ["response_to_init pmi_version=1 pmi_subversion=1 rc=0"]
            case "get_maxes":
                return ["maxes kvsname_max=256 keylen_max=64 vallen_max=4096"]
            case "get_appnum":
                return ["appnum appnum=0"]
            case "get_my_kvsname":
                return [f"my_kvsname kvsname=kvs_{server.server_address[1]}_0"]
            case "put":
                server.values[request["key"]] = request["value"]
                return ["put_result rc=0 msg=success"]
            case "get" if request["key"] in server.values:
                return [f"get_result rc=0 msg=success value={server.values[request['key']]}"]
            case "get":
                return ["get_result rc=-1 msg=not_found value=unknown"]
            case "barrier_in":
                server.barrier.wait(timeout=120)
                return ["barrier_out"]
            case "finalize":
                return ["finalize_ack"]
            case "abort":
                server.kill_ranks()
                return []
        raise NotImplementedError(request)


def launch(size, command, folder, **env):
    """Gives the status of each rank, and the output of all."""
    with Server(size) as server, tempfile.TemporaryFile("a+") as output, ExitStack() as cleanup:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        cleanup.callback(server.shutdown)
        cleanup.callback(server.kill_ranks)
        port = f"127.0.0.1:{server.server_address[1]}"
        job = {"PMI_PORT": port, "PMI_SIZE": size, "MPI_LOCALNRANKS": size, "I_MPI_FABRICS": "shm"}
        for rank in range(size):
            own = job | {"PMI_ID": rank, "PMI_RANK": rank, "MPI_LOCALRANKID": rank} | env
            own = os.environ | {name: str(value) for name, value in own.items()}
            server.processes.append(subprocess.Popen(command, cwd=folder, env=own, stdout=output, stderr=output))
        statuses = [process.wait(timeout=120) for process in server.processes]
        output.seek(0)
        return statuses, output.read()
