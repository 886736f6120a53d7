"""Checks the service at an NMI through the API, and prints what each meter found.

pip install grpcio grpcio-tools
mkdir stubs
python -m grpc_tools.protoc -I proto --python_out=stubs --grpc_python_out=stubs proto/smms/v1/*.proto
PYTHONPATH=stubs python examples/client.py DATA_FOLDER NMI
"""

import sys
import uuid
from pathlib import Path

import grpc
from smms.v1 import commands_pb2, commands_pb2_grpc, instruction_pb2, target_pb2


def main(folder: Path, nmi: str) -> None:
    token = (folder / "admin.token").read_text().strip()
    credentials = grpc.composite_channel_credentials(
        grpc.ssl_channel_credentials((folder / "ca.pem").read_bytes()),
        grpc.access_token_call_credentials(token),
    )
    address = (folder / "address").read_text().strip()
    with grpc.secure_channel(address, credentials) as channel:
        commands = commands_pb2_grpc.CommandsStub(channel)
        request = commands_pb2.CreateCommandRequest(
            instruction=instruction_pb2.Instruction(
                check=instruction_pb2.ServiceCheck()
            ),
            target=target_pb2.Target(nmis=[nmi]),
            # After UNAVAILABLE, the same request can be sent again and makes no second command.
            idempotency_key=str(uuid.uuid4()),
        )
        command = commands.CreateCommand(request, timeout=30)
        for _ in commands.WatchCommand(commands_pb2.WatchCommandRequest(id=command.id)):
            pass
        page = commands.ListDeliveries(
            commands_pb2.ListDeliveriesRequest(command_id=command.id)
        )
        for delivery in page.deliveries:
            volts = [tenths / 10 for tenths in delivery.measurements.decivolts]
            state = commands_pb2.DeliveryState.Name(delivery.state)
            print(delivery.serial, state, volts, "V", delivery.measurements.watts, "W")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2])
