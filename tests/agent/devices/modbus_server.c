/* A libmodbus server for unit 1. Holding register n holds n + 1000, input register n holds n + 500.
 * Usage: modbus_server tcp PORT | modbus_server rtu DESCRIPTOR */
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    int tcp = !strcmp(argv[1], "tcp"), number = atoi(argv[2]), listener = -1;
    modbus_t *modbus = tcp ? modbus_new_tcp("127.0.0.1", number) : modbus_new_rtu("-", 9600, 'N', 8, 1);
    modbus_mapping_t *map = modbus_mapping_new(0, 0, 200, 9);
    uint8_t request[MODBUS_MAX_ADU_LENGTH];

    for (int n = 0; n < 200; n++)
        map->tab_registers[n] = n + 1000;
    for (int n = 0; n < 9; n++)
        map->tab_input_registers[n] = n + 500;
    modbus_set_slave(modbus, 1);
    if (tcp && (listener = modbus_tcp_listen(modbus, 1)) < 0)
        return 1;
    if (!tcp)
        modbus_set_socket(modbus, number);
    puts("ready");
    fflush(stdout);
    do {
        int length;
        if (tcp)
            modbus_tcp_accept(modbus, &listener);
        while ((length = modbus_receive(modbus, request)) >= 0)
            if (length)
                modbus_reply(modbus, request, length, map);
    } while (tcp);
    return 0;
}
